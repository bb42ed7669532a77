"""Judges whether a signal can be an ECG in millivolts."""

import statistics

import numpy as np

_WINDOW_SECONDS = 2.0
_MOST_WINDOWS = 64
# A beat spans 0.1 to 5 mV. In volts or microvolts, even the extremes fall outside these.
_LEAST_MV, _MOST_MV = 0.02, 30.0


def typical_amplitude(signal: np.ndarray, fs: float) -> float:
    """The median peak-to-peak of two seconds of a lead, in a signal shaped [samples(, leads)].

    Gaps and flat stretches do not count; it is NaN if there is nothing else.

    >>> typical_amplitude(np.tile([5.0, 6.5], 500), fs=100)
    1.5
    """
    if not signal.size:
        return float("nan")
    size = min(max(round(_WINDOW_SECONDS * fs), 2), len(signal))
    count = len(signal) // size
    windows = signal[: count * size].reshape(count, size, -1)[:: -(-count // _MOST_WINDOWS)]
    with np.errstate(all="ignore"):
        spans = np.fmax.reduce(windows, 1).astype(float) - np.fmin.reduce(windows, 1)
    live = spans[np.isfinite(spans) & (spans > 0)].tolist()
    return statistics.median(live) if live else float("nan")


def unit_doubt(amplitude: float, flag: str = "--config.data.unit") -> str:
    """What is wrong with a `typical_amplitude` in mV, and the mend; empty if it is plausible.

    It follows a subject, as in f"The signals of {name} {doubt}".

    >>> unit_doubt(1.2), unit_doubt(float("nan"))
    ('', '')
    >>> unit_doubt(900.0).split(". ")[0]
    'typically span 900 mV, where an ECG spans about 1'
    """
    if not (amplitude < _LEAST_MV or amplitude > _MOST_MV):
        return ""
    mend = (
        f"If they are microvolts, set {flag}=uV; if ADC counts, give the gain, as in {flag}=200/mV"
        if amplitude > _MOST_MV
        else f"If they are volts, set {flag}=V"
    )
    shown = f"{amplitude:,.0f}" if amplitude > _MOST_MV else f"{amplitude:.2g}"
    return (
        f"typically span {shown} mV, where an ECG spans about 1. {mend}. "
        "A file that states a wrong unit has to be corrected itself."
    )
