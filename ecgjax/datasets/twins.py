"""Finds one signal under two names, which makes two patients one."""

import numpy as np

from ecgjax.datasets.examples import Dataset, Examples


def signals(dataset: Dataset, examples: Examples) -> np.ndarray:
    """A uint64 for each example, alike for copies of a signal. It is 0 where nothing is known."""
    if dataset.row_digests is not None:
        return dataset.row_digests[examples.row]
    if not dataset.digests:
        return np.zeros(len(examples), np.uint64)
    digests = bytes.fromhex("".join(digest or "0" * 16 for digest in dataset.digests))
    return np.frombuffer(digests, ">u8").astype(np.uint64)[examples.record]


def pairs(dataset: Dataset) -> list[tuple[int, int]]:
    """The numbers of records that share a signal, though their patients' names differ."""
    real = dataset.examples.take(dataset.examples.view == 0)
    signal = signals(dataset, real)
    order = np.argsort(signal, kind="stable")
    signal, record = signal[order], real.record[order]
    at = np.flatnonzero(
        (signal[1:] == signal[:-1]) & (signal[1:] > 0) & (record[1:] != record[:-1])
    )
    found = set(zip(record[at].tolist(), record[at + 1].tolist(), strict=True))
    return sorted((a, b) for a, b in found if dataset.patients[a] != dataset.patients[b])


def aliases(dataset: Dataset) -> dict[str, str]:
    """Patient -> the first by name of those whom shared signals link them to."""
    if not (links := [[dataset.patients[record] for record in pair] for pair in pairs(dataset)]):
        return {}
    from scipy.cluster.hierarchy import DisjointSet

    groups = DisjointSet(patient for link in links for patient in link)
    for link in links:
        groups.merge(*link)
    return {name: first for each in groups.subsets() for first in [min(each)] for name in each}
