"""Opens any supported file as a Recording."""

import contextlib
import functools
import itertools
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import Channel, check_extent, in_unit
from ecgjax.records.encoding import decode, is_text
from ecgjax.records.formats import hdf5, hospital
from ecgjax.records.formats.devices.kardia import ATC_MAGIC, atc_channels
from ecgjax.records.formats.devices.withings import is_withings, withings_channels
from ecgjax.records.formats.edf import edf_channels, is_edf
from ecgjax.records.formats.matlab import matlab_variables
from ecgjax.records.formats.numpy_files import npy_channels, npz_variables
from ecgjax.records.formats.packed import GZIP_MAGIC, check_content, open_unpacked
from ecgjax.records.formats.text import lines
from ecgjax.records.formats.text.beats import is_rdann_text
from ecgjax.records.formats.text.reading import text_channels
from ecgjax.records.formats.variables import variable_channels
from ecgjax.records.formats.wfdb.signals import wfdb_channels
from ecgjax.records.leads import choose_every_lead, choose_leads, is_lead_name, stored_leads
from ecgjax.records.paths import PathLike, existing_main_file, is_header, reading, record_name
from ecgjax.records.recording import Recording
from ecgjax.records.roles import with_roles
from ecgjax.records.standard_leads import with_names, with_standard_names

_HEAD_BYTES = 4096
_NPY_MAGIC = b"\x93NUMPY"


def _text_channels(path: Path, fs: float | None) -> list[Channel]:
    with open_unpacked(path) as file:
        head = file.read(_HEAD_BYTES)
    if not is_text(head):
        raise EcgjaxError(f"{path} is gzipped, and is not text. Unpack it first.")
    if is_rdann_text(decode(head)) or path.name.lower().endswith(".beats.csv"):
        raise EcgjaxError(f"{path} is a table of beats. Give the recording, and this as --beats.")
    warnings = check_content(path, lines.MAX_TEXT_BYTES)
    with contextlib.closing(lines.batches(path)) as batches:
        if is_withings(decode(head)):
            channels = withings_channels(path, itertools.chain.from_iterable(batches))
        else:
            channels = with_roles(path.name, text_channels(path, batches, fs))
    return [channel.warned(*warnings) for channel in channels]


def _channels(path: Path, fs: float | None) -> list[Channel]:
    """Chooses the reader by the file's first bytes, and by its name where they do not tell."""
    if is_header(path):
        return wfdb_channels(path)
    with (hdf5.stack_of(path) or path).open("rb") as file:
        head = file.read(_HEAD_BYTES)
    suffix = path.suffix.lower()
    if not head:
        raise EcgjaxError(f"{path} is empty. Export or copy it again.")
    if suffix != ".mat" and (head.startswith(hdf5.MAGIC) or hdf5.stack_of(path)):
        return with_roles(path.name, hdf5.hdf5_channels(path))
    if kind := hospital.hospital_format(path, head):
        return hospital.hospital_channels(path, kind)
    if suffix == ".xml" and hospital.xml_root(head):
        raise EcgjaxError(
            f"{path} is XML, but not GE MUSE, Philips Sierra or HL7 aECG. Export it as one of "
            "those, or as DICOM or CSV."
        )
    if suffix == ".npz" and not head.startswith(_NPY_MAGIC):
        return with_roles(path.name, variable_channels(path, npz_variables(path)))
    if suffix == ".npy" or head.startswith(_NPY_MAGIC):
        return with_roles(path.name, npy_channels(path))
    if suffix in (".edf", ".bdf") or is_edf(head):
        return edf_channels(path)
    if suffix == ".atc" or head.startswith(ATC_MAGIC):
        return atc_channels(path)
    if re.match(rb"MATLAB \S+ MAT-file", head) or (suffix == ".mat" and not is_text(head)):
        return with_roles(path.name, variable_channels(path, matlab_variables(path)))
    if is_text(head) or (head.startswith(GZIP_MAGIC) and suffix != ".dat"):
        return _text_channels(path, fs)
    if suffix == ".dat":
        raise EcgjaxError(f"{path} needs its WFDB header. Put {path.stem}.hea beside it.")
    raise EcgjaxError(
        f"{path} is not text, WFDB, EDF, BDF, MATLAB, .npy, .npz, .atc, HDF5, DICOM, SCP-ECG, "
        "ISHNE or MFER. Unpack it if it is an archive, or export it as one of those, or as CSV."
    )


def _rate(path: Path, stated: float | None, given: float | None) -> tuple[float, list[str]]:
    """The rate to use, and warnings."""
    if stated is None:
        if given is None:
            raise EcgjaxError(
                f"{path} does not make its sampling rate clear. Give it with --fs=HZ."
            )
        return float(given), []
    if given is None or math.isclose(stated, given, rel_tol=1e-3):
        return stated, []
    return stated, [f"{path.name} states {stated:g} Hz, which is used instead of --fs={given:g}."]


def _read_at_rate(channel: Channel, fs: float, start: int, stop: int) -> np.ndarray:
    """Samples `start` to `stop` at `fs`, interpolated if the channel has another rate."""
    if channel.fs is None or channel.fs == fs or start == stop:
        return channel.read(start, stop)
    positions = np.arange(start, stop) * (channel.fs / fs)
    first = min(int(positions[0]), channel.length - 1)
    last = min(int(positions[-1]) + 2, channel.length)
    return np.interp(positions, np.arange(first, last), channel.read(first, last))


def open_recording(
    path: PathLike,
    *,
    leads: Sequence[str] | None = None,
    fs: float | None = None,
    unit: str = "",
    names: Sequence[str] = (),
    infer: bool = True,
) -> Recording:
    """Opens a file in any format of docs/formats.md, to be read a stretch at a time.

    Args:
        path: The file. A WFDB record may be named with or without `.hea` or `.dat`.
        leads: What to read; by default `["auto"]`. An entry is a name in any case ("II" also
            finds "MLII" and "Lead II"), a position ("#0"), "auto" (lead II, or else the first ECG
            lead), "other" (the first ECG lead not yet chosen), or alternatives ("II|auto").
            Leads at other rates are interpolated to the rate of the first.
        fs: The sampling rate in Hz, for a file that does not state one.
        unit: That of a file that states none, such as "uV"; see `unit_scale`.
        names: The leads of a file that does not name them, in its order.
        infer: Whether to name twelve standard leads, and to derive limb leads that are not stored.

    Raises:
        MissingLead: No channel answers to an entry of `leads`.
        EcgjaxError: The file is missing, damaged, ambiguous or beyond the limits.
    """
    entries = [leads] if isinstance(leads, str) else leads or ["auto"]
    choose = functools.partial(choose_leads, leads=entries, derive=infer)
    return _open(path, choose, fs, unit, names, infer)


def open_every_lead(
    path: PathLike,
    *,
    named: str | None = None,
    fs: float | None = None,
    unit: str = "",
    names: Sequence[str] = (),
    infer: bool = True,
) -> Recording:
    """Like `open_recording`, with all the ECG leads that the file has, or those `named`."""
    return _open(path, functools.partial(choose_every_lead, named=named), fs, unit, names, infer)


def open_as_stored(path: PathLike, *, fs: float | None = None, unit: str = "") -> Recording:
    """Like `open_recording`, with every signal that may be an ECG lead, in the file's order."""
    return _open(path, stored_leads, fs, unit, (), True)


def _open(
    path: PathLike,
    choose: Callable[[Path, list[Channel]], list[Channel]],
    fs: float | None,
    unit: str,
    names: Sequence[str],
    infer: bool,
) -> Recording:
    main = existing_main_file(path)
    if fs is not None:
        check_extent(main, fs, 1)
    with reading(main), np.errstate(all="ignore"):  # Damaged numbers end as gaps or refusals.
        channels = _channels(main, fs)
        if names and not (len(channels) == 1 and is_lead_name(channels[0].name)):
            channels = with_names(main, channels, names)
        elif infer:
            channels = with_standard_names(channels)
    if not channels:
        raise EcgjaxError(f"{main} holds no signals. Give the file that has the ECG.")
    chosen = choose(main, [in_unit(channel, unit) for channel in channels])
    (rate, warnings), length = _rate(main, chosen[0].fs, fs), chosen[0].length
    warnings += [sentence for channel in chosen for sentence in channel.warnings]
    check_extent(main, rate, length)
    if any(c.fs in (None, rate) and c.length < length for c in chosen):
        raise EcgjaxError(f"The leads of {main} differ in length. Save them equally long.")

    def read(start: int, stop: int) -> np.ndarray:
        if not 0 <= start <= stop <= length:
            raise IndexError(f"Samples {start} to {stop} are not within the {length} of {main}.")
        out = np.empty((stop - start, len(chosen)), np.float32)
        with reading(main), np.errstate(over="ignore", invalid="ignore"):
            for column, channel in enumerate(chosen):
                out[:, column] = _read_at_rate(channel, rate, int(start), int(stop))
        out[np.isinf(out)] = np.nan
        return out

    leads = tuple(channel.name for channel in chosen)
    return Recording(record_name(main), rate, leads, length, read, tuple(dict.fromkeys(warnings)))
