"""Changes to the shapes of beats, as other people, postures and devices would give."""

import numpy as np
import scipy

from ecgjax.synthesis import copies, noise
from ecgjax.synthesis.rhythms import log_uniform

_BEAT_SECONDS = (-0.15, 0.55)


def moving_lead(
    rng: np.random.Generator, leads: np.ndarray, peaks: np.ndarray, fs: float
) -> np.ndarray:
    """A lead between the two, whose axis and gain sway with breathing and jump with posture."""
    angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)], p=(0.3, 0.3, 0.4))
    first, second = leads[:, 0], leads[:, -1]
    lead = np.cos(angle) * first + np.sin(angle) * second
    across = np.cos(angle) * second - np.sin(angle) * first
    height = copies.qrs_height(lead, peaks, fs)
    if height <= 0.25 * copies.qrs_height(first, peaks, fs):  # The leads cancel, or one is dead.
        return first
    if rng.random() < 0.6:
        return lead

    def sway() -> np.ndarray:
        breath = noise.band(rng, len(lead), fs, 0.15, 0.35) * rng.uniform(0, 0.1)
        turn = (np.arange(len(lead)) - rng.integers(len(lead))) / (2 * fs)
        return breath + rng.normal(0, 0.2) * turn.clip(-1, 1)

    across *= min(height / (copies.qrs_height(across, peaks, fs) + 1e-9), 1)
    return lead * np.exp(sway()) + across * sway()


def through_a_device(rng: np.random.Generator, lead: np.ndarray, fs: float) -> np.ndarray:
    """Causal filters, which bend the ST segment and blunt the QRS."""
    band = (log_uniform(rng, 0.3, 2.0), min(rng.uniform(18, 45), 0.45 * fs))
    return scipy.signal.sosfilt(scipy.signal.butter(1, band, "bandpass", fs=fs, output="sos"), lead)


def at_changing_pace(
    rng: np.random.Generator, lead: np.ndarray, peaks: np.ndarray, fs: float
) -> tuple[np.ndarray, np.ndarray]:
    """Time runs faster and slower, so the PR and QT intervals follow the rate. The QRS may not."""
    hold = int(log_uniform(rng, 6, 50))
    levels = rng.uniform(-0.15, 0.42, len(peaks) // hold + 2).repeat(hold)[rng.integers(hold) :]
    levels = scipy.ndimage.gaussian_filter1d(levels[: len(peaks)], log_uniform(rng, 0.8, 5))
    levels = np.minimum(levels, np.log(max(np.median(np.diff(peaks)) / fs / 0.45, 1)))
    samples = np.arange(len(lead))
    in_qrs = scipy.ndimage.maximum_filter1d(np.isin(samples, peaks), round(0.1 * fs))
    pace = np.interp(samples, peaks, levels) * (1 - in_qrs * rng.random())
    times = np.cumsum(np.exp(-pace)) - np.exp(-pace[0])
    places = np.interp(np.arange(int(times[-1]) + 2), times, samples)
    return scipy.ndimage.map_coordinates(lead, [places]), np.rint(times[peaks]).astype(np.int64)


def _time(fs: float) -> np.ndarray:
    return np.arange(*(round(seconds * fs) for seconds in _BEAT_SECONDS)) / fs


def _bell(time: np.ndarray, middle: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * np.square((time - middle) / width))


def _with_waves(lead: np.ndarray, peaks: np.ndarray, waves: np.ndarray, fs: float) -> np.ndarray:
    places = peaks[:, None] + np.round(_time(fs) * fs).astype(int)
    inside = (places >= 0) & (places < len(lead))
    return lead + np.bincount(places[inside], waves[inside], len(lead))


def with_tall_t_waves(
    rng: np.random.Generator, lead: np.ndarray, peaks: np.ndarray, is_v: np.ndarray, fs: float
) -> np.ndarray:
    """T waves up to twice the QRS, on a raised or lowered ST segment, that wax and wane."""
    time, delay = _time(fs), rng.uniform(0.22, 0.32) * np.sqrt(np.median(np.diff(peaks)) / fs)
    wave = _bell(time, min(delay, 0.38), rng.uniform(0.025, 0.06))
    wave += rng.normal(0, 0.15) * _bell(time, 0.55 * delay, 0.05)
    drift = rng.uniform(0, 0.4) * np.sin(np.arange(len(peaks)) / rng.uniform(30, 200))
    sizes = np.where(is_v, rng.uniform(-1, 1), np.exp(drift + rng.normal(0, 0.04, len(peaks))))
    sizes *= rng.choice([-1, 1]) * log_uniform(rng, 0.3, 2) * copies.qrs_height(lead, peaks, fs)
    return _with_waves(lead, peaks, sizes[:, None] * wave, fs)


def _ventricular_focus(rng: np.random.Generator, usual: np.ndarray, fs: float) -> np.ndarray:
    """A wide QRS that is 1 high, and a T wave that opposes it."""
    time, phase = _time(fs), rng.uniform(0, 2 * np.pi)
    if rng.random() < 0.5:  # The patient's own, slower and along another axis.
        turned = (scipy.signal.hilbert(usual * _bell(time, 0, 0.05)) * np.exp(1j * phase)).real
        qrs = np.interp(time / log_uniform(rng, 1.2, 2.8), time, turned) * _bell(time, 0, 0.07)
    else:
        lobe = time * np.exp(rng.normal(0, 0.25) * np.sign(time)) / rng.uniform(0.022, 0.045)
        qrs = _bell(lobe, 0, 1) * np.cos(rng.uniform(0.3, 1.5) * lobe + phase)
        qrs += rng.normal(0, 0.15) * _bell(time, rng.uniform(-0.04, 0.04), 0.01)
    qrs /= np.ptp(qrs) + 1e-9
    t_wave = _bell(time, rng.uniform(0.22, 0.33), rng.uniform(0.045, 0.08))
    return qrs - np.sign(qrs.sum()) * rng.uniform(0.1, 0.55) * t_wave


def with_ventricular_beats(
    rng: np.random.Generator,
    lead: np.ndarray,
    peaks: np.ndarray,
    normal: np.ndarray,
    chosen: np.ndarray,
    fs: float,
) -> np.ndarray:
    """The `chosen` normal beats become made-up V beats of one or two foci, and keep their noise."""
    time = _time(fs)
    beats = lead.take(peaks[normal, None] + np.round(time * fs).astype(int), mode="clip")
    usual = np.median(beats, axis=0) * np.interp(time, (-0.09, -0.07, 0.36, 0.46), (0, 1, 1, 0))
    height = copies.qrs_height(lead, peaks[normal], fs)
    foci = np.stack([_ventricular_focus(rng, usual, fs) * log_uniform(rng, 0.6, 3) for _ in "ab"])
    waves = foci[(rng.random(chosen.sum()) < rng.choice([0, 0.3])).astype(int)]
    waves *= height * rng.normal(1, 0.08, (len(waves), 1))
    return _with_waves(lead, peaks[chosen], waves - usual, fs)
