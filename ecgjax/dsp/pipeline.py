"""The one path from a recording to model inputs, for training and inference alike.

It works an hour at a time, with margins wider than anything a filter or segmenter can see, so
memory is bounded and the borders leave no mark.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from ecgjax.config import checking
from ecgjax.config.fields import Preprocessing
from ecgjax.dsp import filters, rr
from ecgjax.dsp.excerpt import REACH_SECONDS, Excerpt
from ecgjax.dsp.scalers import SCALERS
from ecgjax.dsp.segmenters import SEGMENTERS
from ecgjax.errors import lookup
from ecgjax.records.recording import Recording, from_array
from ecgjax.system import threads

Inputs = dict[str, np.ndarray]

CHUNK_SECONDS = 3600.0
_SETTLING_SECONDS = 30.0


def model_inputs(
    recording: Recording, peaks: np.ndarray, preprocessing: Preprocessing
) -> Iterator[tuple[slice, Inputs]]:
    """Yields float32 inputs for `peaks` (sorted, inside the recording), block by block."""
    segment = checking.bind("segmenter", preprocessing.segmenter, SEGMENTERS)
    rr_features = lookup("RR feature set", preprocessing.rr, rr.RR_FEATURES)
    ratio = filters.rate_ratio(recording.fs, preprocessing.fs)
    # Most records are one chunk, which the scaler and the segmenter then share.
    read = functools.lru_cache(1)(functools.partial(_read, recording, preprocessing))
    chunks = _chunks(recording, ratio)
    center, scale = lookup("scaler", preprocessing.scaler, SCALERS)(
        read(chunk)[chunk.core(ratio)] for chunk in chunks
    )
    median_rr = np.median(np.diff(peaks)) * float(ratio) if len(peaks) > 1 else preprocessing.fs
    intervals = rr_features(peaks / recording.fs) if rr_features and len(peaks) else None
    needed = [c for c in chunks if peaks.searchsorted(c.start) < peaks.searchsorted(c.stop)]
    signals = (((read(chunk) - center) / scale).astype(np.float32) for chunk in needed)
    for chunk, signal in zip(
        needed, threads.ahead(signals) if needed[1:] else signals, strict=True
    ):
        low, first, last, high = peaks.searchsorted([*vars(chunk).values()])
        offset = int(chunk.read_start * ratio)
        places = (peaks[low:high] * ratio.numerator + ratio.denominator // 2) // ratio.denominator
        places = np.minimum(places - offset, len(signal) - 1)
        wanted = slice(first - low, last - low)
        cut = segment(Excerpt(signal, preprocessing.fs, offset, places, wanted, float(median_rr)))
        inputs = dict(cut) if isinstance(cut, dict) else {"signal": cut}
        if intervals is not None:
            inputs["rr"] = intervals[first:last]
        yield (
            slice(first, last),
            {k: np.ascontiguousarray(v, np.float32) for k, v in inputs.items()},
        )


@dataclasses.dataclass(frozen=True)
class _Chunk:
    read_start: int
    start: int
    stop: int
    read_stop: int

    def core(self, ratio: Fraction) -> slice:
        """The resampled chunk without its margins."""
        first, last = ((edge - self.read_start) * ratio for edge in (self.start, self.stop))
        return slice(int(first), int(-(-last // 1)))


def _chunks(recording: Recording, ratio: Fraction) -> list[_Chunk]:
    def on_grid(seconds: float) -> int:  # Where both rates have a sample.
        return -(-int(seconds * recording.fs) // ratio.denominator) * ratio.denominator

    size, margin = on_grid(CHUNK_SECONDS), on_grid(REACH_SECONDS + _SETTLING_SECONDS)
    end = recording.length
    return [
        _Chunk(max(at - margin, 0), at, min(at + size, end), min(at + size + margin, end))
        for at in range(0, end, size)
    ]


def _read(recording: Recording, preprocessing: Preprocessing, chunk: _Chunk) -> np.ndarray:
    return filtered(recording.read(chunk.read_start, chunk.read_stop), recording.fs, preprocessing)


def filtered(raw: np.ndarray, fs: float, preprocessing: Preprocessing) -> np.ndarray:
    """[samples, leads] at the rate `fs`, with its gaps bridged, resampled and filtered.

    >>> filtered(np.ones((250, 2)), 250.0, Preprocessing(fs=125.0)).shape
    (125, 2)
    """
    signal = filters.resample(filters.bridge_gaps(raw), filters.rate_ratio(fs, preprocessing.fs))
    for part in preprocessing.filters:
        signal = checking.bind("filter", part, filters.FILTERS)(signal, preprocessing.fs)
    return signal


def strip_seconds(preprocessing: Preprocessing) -> float | None:
    """The duration of an example if examples are rhythm strips, and None if they are beats."""
    if preprocessing.segmenter.get("name") != "strip":
        return None
    return input_shapes(preprocessing)["signal"][0] / preprocessing.fs


def views(recording: Recording, preprocessing: Preprocessing) -> list[Recording]:
    """The recording itself, or one a lead where the leads are classified apart and then vote."""
    if not preprocessing.each_lead:
        return [recording]
    return [single_lead(recording, i) for i in range(len(recording.leads))]


def single_lead(recording: Recording, index: int) -> Recording:
    keep = slice(index, index + 1)
    return dataclasses.replace(
        recording, leads=recording.leads[keep], read=lambda a, b: recording.read(a, b)[:, keep]
    )


def input_shapes(preprocessing: Preprocessing) -> dict[str, tuple[int, ...]]:
    """The shape of one example of each input. Raises if the description is not valid."""
    second = max(round(preprocessing.fs), 1)
    leads = 1 if preprocessing.each_lead else len(preprocessing.leads)
    blank = from_array(np.zeros((4 * second, leads)), second)
    _, inputs = next(model_inputs(blank, np.arange(1, 4) * second, preprocessing))
    return {name: array.shape[1:] for name, array in inputs.items()}


def functions_used(preprocessing: Preprocessing) -> list[Callable[..., object]]:
    """The functions whose code decides the inputs, so that a cache can notice an edit."""
    functions: list[Any] = [
        *(model_inputs, filters.resample, Excerpt, rr.intervals),
        *(filters.FILTERS[part["name"]] for part in preprocessing.filters),
        SEGMENTERS[preprocessing.segmenter["name"]],
        SCALERS[preprocessing.scaler],
    ]
    return [inspect.unwrap(function) for function in functions]
