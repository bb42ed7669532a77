"""Segmenters: an excerpt to one [length, channels] example for each wanted peak.

A segmenter may instead return a dict of model inputs, with that array under "signal".
"""

from collections.abc import Callable

import numpy as np

from ecgjax.dsp.atrial import atrial_evidence
from ecgjax.dsp.excerpt import Excerpt
from ecgjax.dsp.rr import summary
from ecgjax.dsp.scalers import nonzero
from ecgjax.dsp.template import against_template
from ecgjax.qrs.detector import detect_qrs
from ecgjax.records.recording import from_array

KACHUEE_WINDOW_SECONDS = 10.0


def kachuee(excerpt: Excerpt, *, length: int = 187, span: float = 1.2) -> np.ndarray:
    """From the R peak for `span` x the median RR of its 10 s window, which is scaled to 0..1."""
    size = round(KACHUEE_WINDOW_SECONDS * excerpt.fs)
    window_of = (excerpt.peaks + excerpt.offset) // size
    beats = excerpt.cut(excerpt.peaks[excerpt.wanted], 0, length).copy()
    for window in np.unique(window_of[excerpt.wanted]):
        start = window * size - excerpt.offset
        samples = excerpt.signal[max(start, 0) : start + size]
        intervals = np.diff(excerpt.peaks[window_of == window])
        rr = np.median(intervals) if len(intervals) else excerpt.median_rr
        inside = window_of[excerpt.wanted] == window
        beats[inside] = (beats[inside] - samples.min(0)) / nonzero(np.ptp(samples, axis=0))
        beats[inside, round(span * rr) :] = 0
    beats[excerpt.peaks[excerpt.wanted, None] + np.arange(length) >= len(excerpt.signal)] = 0
    return beats


def fixed_window(excerpt: Excerpt, *, before: int = 90, after: int = 110) -> np.ndarray:
    """The same number of samples around every R peak."""
    return excerpt.cut(excerpt.peaks[excerpt.wanted], before, before + after)


def median_rr(excerpt: Excerpt, *, alpha: float = 0.5, length: int = 210) -> np.ndarray:
    """The record's median RR before the R peak and `alpha` times it after.

    The padding is shared between both ends, so that the R peak is always in the same place.
    """
    before = round(length / (1 + alpha))
    time = np.arange(length) - before
    inside = (time >= -excerpt.median_rr) & (time < alpha * excerpt.median_rr)
    return excerpt.cut(excerpt.peaks[excerpt.wanted], before, length) * inside[:, None]


def strip(
    excerpt: Excerpt,
    *,
    length: int = 18000,
    zscore: bool = True,
    rr: bool = False,
    center: bool = True,
) -> np.ndarray | dict[str, np.ndarray]:
    """A rhythm strip, centred and zero-padded. Its "peaks" are where strips start.

    Without `zscore` the leads keep their voltages, by which hypertrophy is diagnosed, and without
    `center` their offsets. With `rr`, a summary of the intervals between the strip's detected beats
    is a second input.
    """
    starts = excerpt.peaks[excerpt.wanted]
    strips = np.ascontiguousarray(excerpt.cut(starts, 0, length), np.float32)

    def normalised(samples: np.ndarray) -> np.ndarray:
        scale = nonzero(samples.std(-2, keepdims=True)) if zscore else 1
        return (samples - samples.mean(-2, keepdims=True) * center) / scale

    is_whole = starts + length <= len(excerpt.signal)
    strips[is_whole] = normalised(strips[is_whole])
    for row in np.flatnonzero(~is_whole):
        samples = excerpt.signal[starts[row] :]
        strips[row, : len(samples)] = normalised(samples)
    if not rr:
        return strips
    pieces = (from_array(excerpt.signal[at : at + length], excerpt.fs) for at in starts)
    summaries = [summary(detect_qrs(piece) / excerpt.fs) for piece in pieces]
    return {"signal": strips, "rr": np.stack(summaries)}


SEGMENTERS: dict[str, Callable[..., np.ndarray | dict[str, np.ndarray]]] = {
    "kachuee": kachuee,
    "fixed_window": fixed_window,
    "median_rr": median_rr,
    "strip": strip,
    "against_template": against_template,
    "atrial_evidence": atrial_evidence,
}
