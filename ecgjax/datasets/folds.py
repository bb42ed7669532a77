"""Ways to deal examples or patients out among folds."""

import hashlib
import warnings
from collections.abc import Sequence

import numpy as np


def class_ranks(labels: np.ndarray, seed: int) -> np.ndarray:
    """A random place in [0, 1) for each example, evenly spaced within its class.

    Any range of places is a stratified sample, even for a class of one, which scikit-learn refuses.

    >>> np.sort(class_ranks(np.array([0, 0, 1]), seed=0)).tolist()
    [0.25, 0.5, 0.75]
    """
    rng, ranks = np.random.default_rng(seed), np.empty(len(labels))
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        ranks[members] = (rng.permutation(len(members)) + 0.5) / len(members)
    return ranks


def _digest(patient: str, seed: int) -> bytes:
    return hashlib.sha256(f"{seed} {patient.partition('/')[2]}".encode(errors="replace")).digest()


def own_places(patients: Sequence[str], seed: int) -> np.ndarray:
    """A place in [0, 1) for each patient, which no other patient has any say in.

    >>> bool(own_places(["ward/1", "ward/2"], seed=0)[1] == own_places(["ward/2"], seed=0)[0])
    True
    """
    digests = b"".join(_digest(patient, seed)[:4] for patient in patients)
    return np.frombuffer(digests, ">u4") / 2**32


def filled(fold_of: np.ndarray, folds: int) -> np.ndarray:
    """Each empty fold takes one member from the largest.

    >>> filled(np.array([0, 0, 2, 2]), folds=3).tolist()
    [0, 0, 1, 2]
    """
    fold_of = fold_of.copy()
    for empty in np.flatnonzero(np.bincount(fold_of, minlength=folds) == 0):
        largest = np.argsort(np.bincount(fold_of), kind="stable")[-1]
        fold_of[np.argmax(fold_of == largest)] = empty
    return fold_of


def shuffled(patients: Sequence[str], folds: int, seed: int) -> np.ndarray:
    """A fold for each entry of `patients`, from their names and the seed alone.

    A hash sets the order, so that no release of NumPy can change it. The database's name in
    front is not hashed, so a renamed folder keeps its folds, and each database is dealt evenly.

    >>> np.bincount(shuffled([f"ward/{i}" for i in range(7)], folds=3, seed=0)).tolist()
    [3, 2, 2]
    """

    def place(patient: str) -> tuple[str, bytes]:
        return patient.partition("/")[0], _digest(patient, seed)

    fold_of = {patient: i % folds for i, patient in enumerate(sorted(set(patients), key=place))}
    return np.array([fold_of[patient] for patient in patients])


def stratified(labels: np.ndarray, patients: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """A fold for each example, with patients kept whole and the classes as even as they allow.

    Some class must have `folds` examples.
    """
    from sklearn.model_selection import StratifiedGroupKFold

    fold_of = np.empty(len(labels), int)
    with warnings.catch_warnings(action="ignore"):  # About classes rarer than the folds.
        splitter = StratifiedGroupKFold(folds, shuffle=True, random_state=seed)
        for fold, (_, held_out) in enumerate(splitter.split(labels, labels, patients)):
            fold_of[held_out] = fold
    return fold_of
