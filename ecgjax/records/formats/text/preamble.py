"""What the lines above a table's samples state, as a device's reader or a guess gives it."""

import dataclasses
from collections.abc import Callable, Sequence


@dataclasses.dataclass(frozen=True)
class Column:
    """(value - zero) * gain is in `unit`. `role` says what it is if it is no lead."""

    name: str = ""
    unit: str = ""
    role: str = ""
    gain: float = 1.0
    zero: float = 0.0
    # Found from the rows.
    position: int = 0
    decimal: str = "."
    is_clock: bool = False
    is_sparse: bool = False


@dataclasses.dataclass(frozen=True)
class Preamble:
    """`columns` go from the left.

    Attributes:
        fs: The stated rate.
        is_firm: Whether `fs` holds even if a column of times disagrees.
        length: The stated number of samples.
        is_repeated: Whether a line amid the samples belongs to the preamble of a further block.
    """

    columns: Sequence[Column]
    fs: float | None
    is_firm: bool = True
    length: int = 0
    is_repeated: Callable[[str], bool] = lambda line: False
