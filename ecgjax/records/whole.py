"""`ecgjax.read`: a whole recording in memory."""

import dataclasses
import logging
from collections.abc import Sequence

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.amplitude import typical_amplitude, unit_doubt
from ecgjax.records.opening import open_as_stored, open_recording
from ecgjax.records.paths import PathLike

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, eq=False)
class Ecg:
    """A recording, as `ecgjax.read` returns it."""

    signal: np.ndarray = dataclasses.field(repr=False)
    fs: float
    leads: tuple[str, ...]
    warnings: tuple[str, ...] = ()


def read(
    path: PathLike, fs: float | None = None, *, leads: Sequence[str] | None = None, unit: str = ""
) -> Ecg:
    """Reads a recording in any [supported format](formats.md).

    Args:
        path: The file. A WFDB record may be named with or without its extension.
        fs: The sampling rate in Hz, for a file that states none.
        leads: The [leads to read](formats.md#choosing-the-leads). By default they are all the ECG
            leads that the file stores, in its order. III, aVR, aVL and aVF are derived if need be.
        unit: That of a file that states none, such as "uV" or "200(1024)/mV".

    Returns:
        An object with `signal`, float32 [samples, leads] in mV with NaN in gaps; `fs`; `leads`,
        their names; and `warnings`, sentences on what was damaged or assumed, which are logged.

    Example:
        >>> import ecgjax
        >>> ecg = ecgjax.read("ward/sim000.hea")
        >>> ecg.fs, ecg.leads, ecg.signal.shape[1]
        (360.0, ('MLII', 'V1'), 2)
    """
    try:
        recording = (
            open_recording(path, leads=leads, fs=fs, unit=unit)
            if leads
            else open_as_stored(path, fs=fs, unit=unit)
        )
    except EcgjaxError as error:
        raise type(error)(_as_arguments(str(error))) from None
    signal, warnings = recording.read(0, recording.length), list(recording.warnings)
    if doubt := unit_doubt(typical_amplitude(signal, recording.fs), "unit"):
        warnings.append(f"The signals of {path} {doubt}")
    for warning in map(_as_arguments, warnings):
        log.warning("Warning: %s", warning)
    return Ecg(signal, recording.fs, recording.leads, tuple(map(_as_arguments, warnings)))


def _as_arguments(message: str) -> str:
    """The readers name the flags of `annotate`."""
    return message.replace("--fs", "fs").replace("--lead=", "leads=")
