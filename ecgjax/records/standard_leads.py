"""The twelve standard leads: naming them where a file does not, and deriving those it omits."""

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import Channel

# Each limb lead as a sum of I and II, by Einthoven and Goldberger.
FROM_I_AND_II = {"III": (-1.0, 1.0), "aVR": (-0.5, -0.5), "aVL": (1.0, -0.5), "aVF": (-0.5, 1.0)}
LIMBS = {"I": (1.0, 0.0), "II": (0.0, 1.0), **FROM_I_AND_II}
_CHEST = tuple(f"V{i}" for i in range(1, 7))
STANDARD = (*LIMBS, *_CHEST)
_AUGMENTED = list(itertools.permutations(("aVR", "aVL", "aVF")))
_ORDERS = (
    *(("I", "II", "III", *augmented, *_CHEST) for augmented in _AUGMENTED),
    *(("I", "II", *_CHEST, "III", *augmented) for augmented in _AUGMENTED),
)
_JUDGED_SAMPLES = 8192
_MOST_MISFIT = 0.2  # Unrelated signals have about 1.5, and rounding gives under 0.01.


def are_numbered(channels: Sequence[Channel]) -> bool:
    """Whether the names only count, as do '#0', 'data[3]' and 'ch 12'."""
    parts = [re.fullmatch(r"(.*?)\d+]?", channel.name) for channel in channels]
    prefixes = {part[1].casefold() if part else None for part in parts}
    return len(prefixes) == 1 and prefixes.isdisjoint({None, "v"})


def _renamed(
    channels: Sequence[Channel], places: Sequence[int], names: Sequence[str]
) -> list[Channel]:
    renamed = list(channels)
    for at, name in zip(places, names, strict=True):
        renamed[at] = dataclasses.replace(channels[at], name=name, alias=channels[at].name, role="")
    return renamed


def _places(channels: Sequence[Channel], count: int) -> list[int]:
    """Where `count` leads would be. A lead that was off may have been taken for a flag."""
    return [i for i, c in enumerate(channels) if len(channels) == count or not c.role]


def with_names(path: Path, channels: Sequence[Channel], names: Sequence[str]) -> list[Channel]:
    """Gives the user's `names` to signals that the file only numbers."""
    places = _places(channels, len(names))
    if len(places) > 1 and not are_numbered([channels[i] for i in places]):
        return list(channels)
    if len(places) != len(names):
        raise EcgjaxError(
            f"{path} has {len(places)} signal(s), but --config.data.lead_names has {len(names)}. "
            "Name each, in the file's order."
        )
    return _renamed(channels, places, names)


def _misfit(slopes: np.ndarray, order: Sequence[str]) -> float:
    """The share of the limb leads' power that contradicts `order`."""
    limbs = slopes[[order.index(name) for name in STANDARD[:6]]]
    residual = limbs[2:] - np.array(list(FROM_I_AND_II.values())) @ limbs[:2]
    power = float(np.square(limbs).sum())
    return float(np.square(residual).sum()) / power if power else 0.0


def _order(twelve: Sequence[Channel]) -> Sequence[str] | None:
    """The order that the limb leads bear out; the standard one unless another fits far better."""
    start = max(twelve[0].length - _JUDGED_SAMPLES, 0) // 2
    stop = min(start + _JUDGED_SAMPLES, twelve[0].length)
    signal = np.array([channel.read(start, stop) for channel in twelve], float)
    # Slopes ignore each lead's offset; taking them over several samples quietens noise.
    slopes = signal[:, 4:] - signal[:, :-4]
    slopes = slopes[:, np.isfinite(slopes).all(axis=0)]
    misfits = {order: _misfit(slopes, order) for order in _ORDERS}
    best = min(_ORDERS, key=lambda order: misfits[order] * (1 if order == STANDARD else 2))
    return best if misfits[best] <= _MOST_MISFIT else None


def with_standard_names(channels: Sequence[Channel]) -> list[Channel]:
    """Names twelve numbered signals, if they add up as the standard leads do."""
    places = _places(channels, len(STANDARD))
    twelve = [channels[i] for i in places]
    is_whole = len(twelve) == len(STANDARD) and len({(c.fs, c.length) for c in twelve}) == 1
    if not (is_whole and are_numbered(twelve) and (order := _order(twelve))):
        return list(channels)
    assumed = (
        f"Twelve unnamed signals are taken as {', '.join(order)}: the limb leads fit that order, "
        "and the chest leads are assumed."
    )
    return [channel.warned(assumed) for channel in _renamed(channels, places, order)]


def derived(name: str, pair: Mapping[str, Channel]) -> Channel:
    """The limb lead `name`, from two others by their standard names."""
    one, two = pair.values()
    a, b = np.linalg.solve(np.transpose([LIMBS[each] for each in pair]), LIMBS[name]).tolist()
    channel = dataclasses.replace(
        one,
        name=name,
        alias="",
        read=lambda start, stop: a * one.read(start, stop) + b * two.read(start, stop),
    )
    sources = " and ".join(pair)
    return channel.warned(f"Limb leads that a file does not store are derived from {sources}.")
