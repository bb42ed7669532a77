"""WFDB annotation symbols, and the ways of grouping beats into classes."""

from collections.abc import Mapping, Sequence

import numpy as np

# A symbol's position is its code in an annotation file; a space stands for an unassigned code.
SYMBOL_OF_CODE = {
    code: symbol
    for code, symbol in enumerate(' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r')
    if symbol != " "
}

BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")
UNCLASSIFIED = "?"  # A beat that nobody has labelled: it counts in intervals, and trains nothing.

CLASS_MAPS: dict[str, dict[str, str]] = {
    # The papers' reading of ANSI/AAMI EC57: escape beats from above the ventricles are normal.
    "aami": {"N": "NLRej", "S": "AaJS", "V": "VE", "F": "F", "Q": "/fQ"},
    # As the WFDB program bxb groups them.
    "bxb": {"N": "NLRB", "S": "AaJSjen", "V": "VrE", "F": "F", "Q": "Q/f?"},
    "nsv": {"N": "NLRej", "S": "AaJS", "V": "VE"},
}


def class_indices(symbols: np.ndarray | Sequence[str], class_map: Mapping[str, str]) -> np.ndarray:
    """Each symbol's class as a position in `class_map`, or -1 where it has none."""
    symbols = np.asarray(symbols, dtype=str)
    indices = np.full(symbols.shape, -1, dtype=np.int64)
    for index, members in enumerate(class_map.values()):
        indices[np.isin(symbols, list(members))] = index
    return indices
