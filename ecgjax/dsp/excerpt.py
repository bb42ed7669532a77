"""What a segmenter is given: a stretch of filtered signal and the beats in it."""

import dataclasses

import numpy as np

# A segmenter may look this far from a beat without noticing where the excerpt ends.
REACH_SECONDS = 120.0


@dataclasses.dataclass(frozen=True)
class Excerpt:
    signal: np.ndarray  # [samples, leads], at `fs`
    fs: float
    offset: int  # The place of signal[0] in the whole record.
    peaks: np.ndarray  # Every R peak in `signal`, as indices into it.
    wanted: slice  # The peaks to cut examples for; the others are context.
    median_rr: float  # Of the whole record, in samples.

    def cut(self, peaks: np.ndarray, before: int, length: int) -> np.ndarray:
        """[peaks, length, leads], from `before` samples ahead of each peak; 0 off the ends."""
        size, leads = self.signal.shape
        padded = np.zeros_like(self.signal, shape=(before + size + length, leads))
        padded[before : before + size] = self.signal
        windows = np.lib.stride_tricks.sliding_window_view(padded, length, axis=0)
        return windows[peaks].transpose(0, 2, 1)
