"""The exceptions that commands report without a traceback, and help with mistyped names."""

import contextlib
import difflib
import re
import sysconfig
import traceback
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
_NEAR = 0.75


class EcgjaxError(ValueError):
    """A problem that the user can mend. Commands print the message without a traceback.

    Example:
        >>> import ecgjax
        >>> try:
        ...     ecgjax.load_config("vgg2:quik")
        ... except ecgjax.EcgjaxError as error:
        ...     print("Did you mean 'quick'?" in str(error))
        True
    """


class Interrupted(KeyboardInterrupt):
    """Training was asked to stop by a signal, and has saved a checkpoint."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.signal_number = signal_number


def _likeness(typed: str, valid: str) -> float:
    """From 0 to 1. Only the last parts count: a shared "train." or "--" makes nothing near."""
    a, b = (re.split(r"[./]", name.lower().strip("-./"))[-1] for name in (typed, valid))
    ratio = difflib.SequenceMatcher(None, a, b).ratio()
    is_shortened = len(a) >= 4 and (b.startswith(a) or a in re.split("[_-]", b))
    is_shuffled = a.isalpha() and a[0] == b[:1] and sorted(a) == sorted(b)
    return max(ratio, _NEAR) if is_shortened or is_shuffled else ratio


def nearest(typed: str, valid: Iterable[str]) -> str | None:
    """The name that `typed` is probably a slip for, if there is one."""
    ranked = (
        (_likeness(typed, name), difflib.SequenceMatcher(None, typed, name).ratio(), name)
        for name in valid
    )
    likeness, _, name = max(ranked, default=(0, 0, ""))
    return name if likeness >= _NEAR else None


def unknown(kind: str, name: object, valid: Iterable[str]) -> EcgjaxError:
    """The error for a name that is not among `valid`, offering one that is near."""
    choices = sorted(valid)
    meant = nearest(str(name), choices)
    hint = f" Did you mean '{meant}'?" if meant else ""
    listing = f" Choices: {', '.join(choices)}." if 0 < len(choices) <= 16 else ""
    return EcgjaxError(f"Unknown {kind} '{name}'.{hint}{listing}")


def some(names: Sequence[str], most: int = 6) -> str:
    """A list for a message.

    >>> some(["a", "b", "c"], most=2)
    'a, b and 1 more'
    """
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def lookup(kind: str, name: str, table: Mapping[str, T]) -> T:
    """`table[name]`, or an error that offers the nearest valid name."""
    if name not in table:
        raise unknown(kind, name, table)
    return table[name]


@contextlib.contextmanager
def blaming(what_failed: str) -> Iterator[None]:
    """Reports an error in a part, which may be the user's code, with the line that raised it."""
    try:
        yield
    except EcgjaxError:
        raise
    except Exception as error:
        cause = " ".join(str(error).strip().split("\n")[0].split())[:300]
        raise EcgjaxError(
            f"{what_failed}: {type(error).__name__}{_users_line(error)}: {cause}"
        ) from error


def _users_line(error: Exception) -> str:
    """The innermost place in a traceback that is neither in ecgjax nor in an installed library."""
    folders = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
    folders.append(Path(__file__).parent)
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        is_library = "site-packages" in path.parts or any(map(path.is_relative_to, folders))
        if not is_library and path.suffix == ".py":
            return f" at {path.name}, line {frame.lineno}"
    return ""
