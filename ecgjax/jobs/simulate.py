"""Writes a database of simulated records."""

from pathlib import Path

from ecgjax.synthesis import simulator
from ecgjax.system import files


def simulate(
    folder: files.PathLike,
    *,
    patients: int = 30,
    minutes: float = 10.0,
    fs: float = 360.0,
    seed: int = 0,
) -> Path:
    """Writes simulated two-lead WFDB records with annotated beats, for demos and tests.

    Every fifth patient is paced. A score on simulated data says nothing about real ECG.

    Args:
        folder: A new or empty folder.
        patients: How many records to write, one a patient.
        minutes: The length of each.
        fs: The sampling rate in Hz.
        seed: The same seed gives the same records.

    Returns:
        The folder, which `config.data.databases` can name.

    Example:
        >>> folder = ecgjax.simulate("clinic", patients=2, minutes=0.5)
        >>> sorted(path.name for path in folder.glob("*.hea"))
        ['sim000.hea', 'sim001.hea']
    """
    return simulator.simulate(folder, patients=patients, minutes=minutes, fs=fs, seed=seed)
