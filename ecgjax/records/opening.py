"""Opens any supported file as a Recording."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.arrays import npy_channels
from ecgjax.records.channel import Channel, check_extent
from ecgjax.records.edf import edf_channels, is_edf
from ecgjax.records.encoding import is_text
from ecgjax.records.leads import choose_leads
from ecgjax.records.paths import PathLike, existing_main_file, is_header, reading
from ecgjax.records.recording import Recording
from ecgjax.records.text.reading import text_channels
from ecgjax.records.wfdb.signals import wfdb_channels

_NPY_MAGIC = b"\x93NUMPY"


def _channels(path: Path, fs: float | None) -> list[Channel]:
    """Chooses the reader by the file's first bytes, and by its name where they do not tell."""
    if is_header(path):
        return wfdb_channels(path)
    with path.open("rb") as file:
        head = file.read(4096)
    suffix = path.suffix.lower()
    if not head:
        raise EcgjaxError(f"{path} is empty. Export or copy it again.")
    if suffix == ".npy" or head.startswith(_NPY_MAGIC):
        return npy_channels(path)
    if suffix in (".edf", ".bdf") or is_edf(head):
        return edf_channels(path)
    if is_text(head):
        return text_channels(path, fs)
    if suffix in (".dat", ".mat"):
        raise EcgjaxError(f"{path} needs its WFDB header. Put {path.stem}.hea beside it.")
    raise EcgjaxError(
        f"{path} is not text, WFDB, EDF, BDF or .npy. Unpack it if it is an archive, "
        "or export it in one of those formats, such as CSV."
    )


def _rate(path: Path, stated: float | None, given: float | None) -> float:
    if stated is None:
        if given is None:
            raise EcgjaxError(
                f"{path} does not make its sampling rate clear. Give it with --fs=HZ."
            )
        return float(given)
    if given is not None and not math.isclose(stated, given, rel_tol=1e-3):
        logging.getLogger(__name__).warning(
            "%s states %g Hz, which is used instead of --fs=%g.", path, stated, given
        )
    return stated


def _read_at_rate(channel: Channel, fs: float, start: int, stop: int) -> np.ndarray:
    """Samples `start` to `stop` at `fs`, interpolated if the channel has another rate."""
    if channel.fs is None or channel.fs == fs or start == stop:
        return channel.read(start, stop)
    positions = np.arange(start, stop) * (channel.fs / fs)
    first = min(int(positions[0]), channel.length - 1)
    last = min(int(positions[-1]) + 2, channel.length)
    return np.interp(positions, np.arange(first, last), channel.read(first, last))


def open_recording(
    path: PathLike, *, leads: Sequence[str] | None = None, fs: float | None = None
) -> Recording:
    """Opens a WFDB record, or an EDF, BDF, .npy or text file, without loading its samples.

    Args:
        path: The file. A WFDB record may be named with or without `.hea` or `.dat`.
        leads: What to read; by default `["auto"]`. An entry is a name in any case ("II" also
            finds "MLII" and "Lead II"), a position ("#0"), "auto" (lead II, or else the first ECG
            lead), "other" (the first ECG lead not yet chosen), or alternatives ("II|auto").
            Leads at other rates are interpolated to the rate of the first.
        fs: The sampling rate in Hz, for a file that does not state one.

    Raises:
        MissingLead: No channel answers to an entry of `leads`.
        EcgjaxError: The file is missing, damaged, ambiguous or beyond the limits.
    """
    main = existing_main_file(path)
    if fs is not None:
        check_extent(main, fs, 1)
    with reading(main):
        channels = _channels(main, fs)
    if not channels:
        raise EcgjaxError(f"{main} holds no signals. Give the file that has the ECG.")
    chosen = choose_leads(main, channels, [leads] if isinstance(leads, str) else leads or ["auto"])
    rate, length = _rate(main, chosen[0].fs, fs), chosen[0].length
    check_extent(main, rate, length)

    def read(start: int, stop: int) -> np.ndarray:
        if not 0 <= start <= stop <= length:
            raise IndexError(f"Samples {start} to {stop} are not within the {length} of {main}.")
        out = np.empty((stop - start, len(chosen)), np.float32)
        with reading(main), np.errstate(over="ignore", invalid="ignore"):
            for column, channel in enumerate(chosen):
                out[:, column] = _read_at_rate(channel, rate, int(start), int(stop))
        out[np.isinf(out)] = np.nan
        return out

    return Recording(main.stem, rate, tuple(channel.name for channel in chosen), length, read)
