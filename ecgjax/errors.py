"""The exceptions that commands report without a traceback, and help with mistyped names."""

import difflib
from collections.abc import Iterable, Mapping
from typing import TypeVar

T = TypeVar("T")


class EcgjaxError(ValueError):
    """A problem that the user can mend. Commands print the message without a traceback."""


class Interrupted(KeyboardInterrupt):
    """Training was asked to stop by a signal, and has saved a checkpoint."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number


def unknown(kind: str, name: object, valid: Iterable[str]) -> EcgjaxError:
    """The error for a name that is not among `valid`, offering the nearest one."""
    choices = sorted(valid)
    nearest = difflib.get_close_matches(str(name), choices, n=1, cutoff=0.4)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    listing = f" Choices: {', '.join(choices)}." if len(choices) <= 16 else ""
    return EcgjaxError(f"Unknown {kind} '{name}'.{hint}{listing}")


def lookup(kind: str, name: str, table: Mapping[str, T]) -> T:
    """`table[name]`, or an error that offers the nearest valid name."""
    if name not in table:
        raise unknown(kind, name, table)
    return table[name]
