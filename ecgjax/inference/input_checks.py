"""Notices inputs that a trained model cannot make sense of."""

import numpy as np

from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.records.amplitude import typical_amplitude

_SAMPLED = 64
# Leads, patients and gains differ by less than this. Units differ by 1,000, and ADC counts by 200.
_MOST_RATIO = 30.0


def amplitude(examples: Examples) -> float | None:
    """What a lead of an example typically spans, or None if all are flat."""
    chosen = np.unique(np.linspace(0, len(examples) - 1, _SAMPLED).astype(int))
    signal = examples.inputs(chosen)["signal"]
    length = signal.shape[1]
    # At this rate, each example is one of its two-second windows.
    found = typical_amplitude(signal.reshape(len(signal) * length, -1), fs=length / 2)
    return found if np.isfinite(found) else None


def other_amplitude(examples: Examples, usual: float) -> str:
    """A sentence if the examples are far larger or smaller than `usual`, and else nothing."""
    found = amplitude(examples)
    if found is None or 1 / _MOST_RATIO < (ratio := found / usual) < _MOST_RATIO:
        return ""
    how = f"{ratio:,.0f} times larger" if ratio > 1 else f"{1 / ratio:,.0f} times smaller"
    return (
        f"The amplitudes are about {how} than those that the model was trained on, so its "
        "predictions mean little. They may be in another unit, such as microvolts for millivolts: "
        "rescale arrays, or give the unit of files with --unit."
    )


def not_finite(
    examples: Examples, probabilities: np.ndarray, dataset: Dataset | None = None
) -> str:
    """A sentence that names the first example whose prediction is NaN or infinite, if any is."""
    if not len(bad := np.flatnonzero(~np.isfinite(probabilities).all(1))):
        return ""
    record, sample = examples.record[bad[0]], examples.sample[bad[0]]
    where = f"row {sample}"
    if dataset and dataset.is_arrays:
        where += f" of {dataset.qualified(dataset.records[record]).partition('/')[0]}"
    elif dataset:
        where = f"record {dataset.records[record]} at sample {sample}"
    more = f", nor are {len(bad) - 1:,} more of the {len(examples):,}" if len(bad) > 1 else ""
    inputs = examples.inputs(bad[:1])
    inputs.pop("columns", None)  # There, NaN is a missing value.
    largest = np.max([np.abs(x).max() for x in inputs.values()])
    cause = (
        f"Its largest input is {largest:.3g}" if np.isfinite(largest) else "Its input is not either"
    )
    return (
        f"The prediction for {where} is not finite{more}. {cause}. Correct that input or leave it "
        "out; if it is sound, the weights have diverged."
    )
