"""Simulated patients, written as real WFDB records. For demos and tests; never for a claim."""

import dataclasses
import os
from pathlib import Path

import numpy as np

from ecgjax import records
from ecgjax.errors import EcgjaxError
from ecgjax.synthesis import noise
from ecgjax.system import files

VERSION = 1
MARK = "simulated by ecgjax"

# Each wave is a Gaussian: (seconds from the R peak, width in seconds, millivolts in two leads).
_P = (-0.17, 0.022, 0.14, 0.07)
_NARROW = [(-0.028, 0.009, -0.12, 0.15), (0, 0.011, 1.2, -0.7), (0.03, 0.01, -0.28, -0.2)]
_T = (0.27, 0.055, 0.3, 0.12)
_WAVES = {
    "N": [_P, *_NARROW, _T],
    "A": [(-0.13, 0.018, -0.1, 0.09), *_NARROW, _T],
    "V": [(0, 0.032, 1.5, 0.9), (0.07, 0.03, -0.55, -0.2), (0.3, 0.075, -0.5, -0.35)],
    "/": [(-0.06, 0.003, 0.9, 0.8), (0, 0.038, -1.2, -1.0), (0.32, 0.08, 0.5, 0.4)],
}
# The interval before a beat, and the one after it, in units of the sinus interval.
_TIMING = {"N": (1, 1), "/": (1, 1), "F": (0.94, 1.05), "A": (0.68, 1.1), "V": (0.62, 1.38)}


@dataclasses.dataclass(frozen=True)
class Simulation:
    signal: np.ndarray  # [samples, 2], in millivolts
    samples: np.ndarray
    symbols: np.ndarray


def _rhythm(rng: np.random.Generator, seconds: float, paced: bool) -> tuple[np.ndarray, list[str]]:
    usual, rr = "/" if paced else "N", 60 / rng.uniform(55, 95)
    chances = np.array([rng.uniform(0.02, 0.1), rng.uniform(0.02, 0.12), rng.uniform(0.005, 0.02)])
    chances *= (0, 0.5, 0) if paced else 1
    times, symbols = [0.6], [usual]
    while times[-1] < seconds:
        symbol = str(rng.choice(["A", "V", "F", usual], p=[*chances, 1 - chances.sum()]))
        early, pause = _TIMING[symbol][0], _TIMING[symbols[-1]][1]
        sway = 0.04 * np.sin(1.6 * times[-1]) + 0.06 * np.sin(0.05 * times[-1])
        variation = 1 if symbol == "/" else 1 + sway + rng.normal(0, 0.015 if early == 1 else 0.07)
        times.append(times[-1] + rr * (early if early < 1 else pause) * variation)
        symbols.append(symbol)
    inside = int(np.searchsorted(times, seconds - 0.6))
    return np.array(times[:inside]), symbols[:inside]


def _shapes(rng: np.random.Generator, time: np.ndarray) -> dict[str, np.ndarray]:
    """One patient's beat of each type. N and A share their ventricular waves."""
    variation = {
        wave: np.exp(rng.normal(0, (0.07, 0.12, 0.25, 0.3)))
        for wave in dict.fromkeys(wave for waves in _WAVES.values() for wave in waves)
    }
    shapes = {}
    for symbol, waves in _WAVES.items():
        own = np.array([wave * variation[wave] for wave in waves])
        shapes[symbol] = np.exp(-0.5 * ((time[:, None] - own[:, 0]) / own[:, 1]) ** 2) @ own[:, 2:]
    shapes["V"] *= rng.choice([1, 1, -1])
    return shapes | {"F": (shapes["N"] + shapes["V"] * 0.8) / 2}


def simulate_patient(seed: int, seconds: float, fs: float, *, paced: bool = False) -> Simulation:
    rng = np.random.default_rng(seed)
    offsets = np.arange(-int(0.35 * fs), int(0.55 * fs))
    shapes = _shapes(rng, offsets / fs)
    times, symbols = _rhythm(rng, seconds, paced)
    samples = np.round(times * fs).astype(np.int64)
    signal = np.zeros((round(seconds * fs), 2))
    for sample, symbol in zip(samples, symbols, strict=True):
        signal[sample + offsets] += shapes[symbol] * rng.normal(1, 0.04)
    for lead in signal.T:
        lead += rng.uniform(0.02, 0.15) * noise.wander(rng, len(lead), fs)
        lead += rng.uniform(0.005, 0.025) * noise.muscle(rng, len(lead), fs)
    return Simulation(signal, samples, np.array(symbols))


def simulate(
    folder: str | os.PathLike[str],
    *,
    patients: int = 30,
    minutes: float = 10.0,
    fs: float = 360.0,
    seed: int = 0,
) -> Path:
    """Writes a simulated database of two-lead, annotated WFDB records into a new `folder`."""
    import wfdb

    if os.path.exists(folder) and (os.path.isfile(folder) or os.listdir(folder)):
        raise EcgjaxError(f"{folder} is not an empty folder. Name a new one.")
    if patients < 1 or minutes < 0.1 or fs < 100 or seed < 0:
        raise EcgjaxError("Simulating needs 1 patient, 0.1 minutes, 100 Hz and seed 0, or more.")
    names = [f"sim{number:03d}" for number in range(patients)]
    with files.staged_folder(folder, marker="RECORDS") as staging:
        for number, name in enumerate(names):
            patient = simulate_patient(seed << 20 | number, minutes * 60, fs, paced=number % 5 == 4)
            wfdb.wrsamp(
                name,
                fs,
                units=["mV", "mV"],
                sig_name=["MLII", "V1"],
                d_signal=np.round(patient.signal * 200).astype(np.int16),
                fmt=["16", "16"],
                adc_gain=[200.0, 200.0],
                baseline=[0, 0],
                comments=[MARK],
                write_dir=str(staging),
            )
            records.write_annotations(staging / f"{name}.atr", patient.samples, patient.symbols, fs)
        files.write_text(staging / "RECORDS", "\n".join(names) + "\n")
    return Path(folder)
