"""RR features: beat times in seconds to [beats, features]. No feature sees a label."""

from collections.abc import Callable

import numpy as np
import scipy


def intervals(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval before and after each beat. The end beats repeat the one they have."""
    gaps = np.diff(times) if len(times) > 1 else np.ones(len(times))
    # Lost contact is no 10-minute heartbeat, and doubled annotations are no infinite rate.
    padded = np.pad(np.clip(gaps, 0.15, 3.0), 1, mode="edge")
    return padded[: len(times)], padded[1 : len(times) + 1]


def _running(name: str, values: np.ndarray, *sizes: int, **options: object) -> np.ndarray:
    """A filter of `scipy.ndimage`. Checking a config, on an even rhythm, does not load that."""
    if (values == values[:1]).all():
        return values
    return getattr(scipy.ndimage, name)(values, *sizes, **options)


def basic(times: np.ndarray) -> np.ndarray:
    """Pre-RR, post-RR, their ratio, and the mean of the last ten intervals."""
    pre, post = intervals(times)
    local = _running("uniform_filter1d", pre, 10, origin=4, mode="nearest")
    return np.stack([pre, post, pre / post, local], axis=1)


def centred(times: np.ndarray) -> np.ndarray:
    """`basic`, with the record's mean interval taken from all but the ratio."""
    features = basic(times)
    mean = features[min(len(times) - 1, 1) :, 0].mean()  # The first beat only repeats an interval.
    return features - mean * np.array([1, 1, 0, 1])


def relative(times: np.ndarray) -> np.ndarray:
    """Log intervals against the patient's own rhythm at several time scales, and irregularity.

    Upper quantiles still find the sinus rate where most beats are early, as in long S runs.
    """
    pre, post = np.log(intervals(times))

    def quantile(values: np.ndarray, percent: int, beats: int) -> np.ndarray:
        return _running("percentile_filter", values, percent, beats, mode="reflect")

    usual = quantile(pre, 50, 601)
    baselines = [
        quantile(pre, 50, 9),
        quantile(pre, 50, 41),
        quantile(pre, 85, 41),
        quantile(pre, 85, 601),
        np.log(_running("uniform_filter1d", np.exp(pre), 601, mode="reflect")),
        usual,
    ]
    change = np.abs(post - pre)
    irregularity = [quantile(change, q, beats) for q in (25, 60) for beats in (21, 121)]
    columns = [pre - baseline for baseline in baselines]
    columns += [post - pre, post - baselines[1], usual]
    columns += [np.log(value + 0.02) for value in irregularity]
    return np.stack(columns, axis=1)


def summary(times: np.ndarray) -> np.ndarray:
    """One row for a whole strip: its log rate, and quantiles of its intervals and their changes."""
    logs = np.log(intervals(times)[1][:-1]) if len(times) > 2 else np.zeros(2)
    usual = np.median(logs)
    spread = np.percentile(logs - usual, (0, 10, 25, 75, 90, 100))
    changes = np.percentile(np.abs(np.diff(logs)), (25, 50, 75, 100))
    # Logs again, since a regular rhythm and AF differ tenfold in these.
    return np.concatenate([[usual], np.log(np.abs([*spread, *changes]) + 0.01)])


RR_FEATURES: dict[str, Callable[[np.ndarray], np.ndarray] | None] = {
    "none": None,
    "basic": basic,
    "centred": centred,
    "relative": relative,
}
