"""What a user must be told of a dataset: who was left out, and whose signal is doubtful."""

import collections
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ecgjax import records
from ecgjax.datasets import inspection
from ecgjax.errors import some

_MOST_WARNINGS, _MOST_UNREADABLE = 5, 3
_UNLIKE = 20  # Times. One source's ECGs are within a few times of another's, in the same unit.
_ODD = 100  # Times. One record may be far smaller or noisier than the others.


class Alarm(str):
    """A note that is also logged as a warning, whenever the data is loaded."""


def _grouped(pairs: Mapping[str, str]) -> list[tuple[str, list[str]]]:
    """(value, its keys), the commonest value first."""
    groups = collections.defaultdict(list)
    for key, value in pairs.items():
        groups[value].append(key)
    return sorted(groups.items(), key=lambda group: -len(group[1]))


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def on_leads(name: str, leads: Mapping[str, str]) -> Iterator[str]:
    if groups := _grouped(leads):
        others = "".join(f"; {each} in {some(names)}" for each, names in groups[1:])
        yield f"Leads of {name}: {groups[0][0]}{others}."


def on_left_out(
    name: str, skipped: Mapping[str, str], unreadable: Mapping[str, str]
) -> Iterator[str]:
    """Both map a record to the reason."""
    if unreadable:
        reasons = " ".join(list(unreadable.values())[:_MOST_UNREADABLE])
        count = counted(len(unreadable), "unreadable record")
        yield Alarm(f"Left out of {name}, {count}: {some(list(unreadable))}. {reasons}")
    for reason, names in _grouped(skipped):
        yield f"Left out of {name}, having {reason}: {some(names)}."


def on_faults(
    name: str, faults: Mapping[str, Sequence[str]], thing: str = "record"
) -> Iterator[str]:
    """`faults` has those who suffer from each of `inspection.FAULTS`."""
    for fault in filter(faults.get, inspection.FAULTS):
        note = f"{counted(len(faults[fault]), thing)} of {name} {fault}: {some(faults[fault])}."
        mend = "split.exclude_records leaves records out" if thing == "record" else "drop such rows"
        yield (Alarm(f"{note} They are used; {mend}.") if fault in inspection.GRAVE else note)


def on_warnings(name: str, warnings: Sequence[str]) -> Iterator[str]:
    yield from (distinct := list(dict.fromkeys(warnings)))[:_MOST_WARNINGS]
    if len(distinct) > _MOST_WARNINGS:
        yield f"The files of {name} gave {len(distinct) - _MOST_WARNINGS:,} more warnings."


def typical(amplitudes: np.ndarray) -> float:
    known = amplitudes[amplitudes > 0]
    return float(np.median(known)) if len(known) else float("nan")


def on_amplitudes(
    name: str, names: Sequence[object], amplitudes: np.ndarray, thing: str = "record"
) -> Iterator[str]:
    """A whole source in another unit than millivolts, and records in another than the rest."""
    usual = typical(amplitudes)
    if doubt := records.unit_doubt(usual):
        yield Alarm(f"The signals of {name} {doubt}")
    odd = np.flatnonzero(
        (amplitudes > usual * _ODD) | ((amplitudes > 0) & (amplitudes < usual / _ODD))
    )
    if len(odd):
        listed = some([f"{names[i]} ({amplitudes[i]:.3g} mV)" for i in odd.tolist()])
        yield Alarm(
            f"{counted(len(odd), thing)} of {name} far from its typical span of {usual:.3g} "
            f"mV, as if in another unit: {listed}. Convert or exclude them."
        )


def on_joining(amplitudes: Mapping[str, float]) -> Iterator[str]:
    """`amplitudes` has the typical one of each source."""
    known = sorted((value, name) for name, value in amplitudes.items() if value > 0)
    if known and known[-1][0] > _UNLIKE * known[0][0]:
        (low, small), (high, large) = known[0], known[-1]
        yield Alarm(
            f"The signals of {large} are {high / low:,.0f} times those of {small}, so they cannot "
            "be in one unit, and a model may learn the source instead of the label. Set "
            "--config.data.unit for files that state none, or convert one source."
        )
