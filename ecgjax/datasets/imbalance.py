"""Remedies for rare classes. They are given the training examples only, after the split."""

import numpy as np

from ecgjax.datasets.examples import Examples
from ecgjax.errors import EcgjaxError


def sampling_probabilities(examples: Examples, *, power: float, by_record: bool) -> np.ndarray:
    """The chance of drawing each example: power 0 is uniform, and 1 makes the classes equal.

    With `by_record` the groups are (class, record), so no one patient dominates a rare class.
    """
    record = examples.record.astype(np.int64) if by_record else 0
    label = examples.strata()
    _, group, sizes = np.unique(
        record * (label.max() + 1) + label, return_inverse=True, return_counts=True
    )
    weights = sizes[group].astype(np.float64) ** -power
    return weights / weights.sum()


def smote(examples: Examples, *, seed: int) -> Examples:
    """Equal classes at the same total size: SMOTE for the rare, undersampling for the common."""
    if examples.label.ndim == 2:
        raise EcgjaxError("SMOTE needs one label an example. Use sampling.kind=balanced.")
    if len(np.unique(examples.label)) < 2:
        return examples
    from imblearn.over_sampling import SMOTE
    from imblearn.under_sampling import RandomUnderSampler

    inputs = examples.inputs()
    flat = np.concatenate([x.reshape(len(x), -1) for x in inputs.values()], axis=1)
    counts = dict(zip(*np.unique(examples.label, return_counts=True), strict=True))
    target = len(examples) // len(counts)
    common = {label: target for label, count in counts.items() if count > target}
    flat, labels = RandomUnderSampler(sampling_strategy=common, random_state=seed).fit_resample(
        flat, examples.label
    )
    # A class of one example has no neighbour to interpolate towards.
    for label in (label for label, count in counts.items() if 1 < count < target):
        neighbours = int(min(5, counts[label] - 1))
        sampler = SMOTE(
            sampling_strategy={label: target}, k_neighbors=neighbours, random_state=seed
        )
        flat, labels = sampler.fit_resample(flat, labels)
    columns = np.split(flat, np.cumsum([x[0].size for x in inputs.values()])[:-1], axis=1)
    resampled = {
        name: part.reshape(-1, *inputs[name].shape[1:])
        for name, part in zip(inputs, columns, strict=True)
    }
    return Examples.from_arrays(resampled, labels)
