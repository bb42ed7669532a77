"""Tells counters and flags from signals by their values."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ecgjax.records.channel import Channel
from ecgjax.records.leads import is_lead_name

_STRETCHES, _STRETCH_SAMPLES = 16, 4096
_MOST_CHANNELS = 64
_MOST_FLAG_VALUES = 8


def _role(channel: Channel) -> str:
    """Judged on stretches from end to end, since a lead may be off at first."""
    size = min(channel.length, _STRETCH_SAMPLES)
    count = min(_STRETCHES, -(-channel.length // _STRETCH_SAMPLES))
    starts = np.linspace(0, channel.length - size, count).astype(int).tolist()
    values = np.array([channel.read(at, at + size) for at in starts], float).reshape(count, size)
    values[np.isinf(values)] = np.nan
    levels = np.unique(values[~np.isnan(values)])
    if size < 100 or not len(levels):
        return ""
    if len(levels) == 1:
        return "constant"
    steps = np.diff(values)
    rises, falls = steps > 0, steps < 0
    wraps = not falls.any() or -np.median(steps[falls]) > np.ptp(levels) / 2
    if wraps and rises.sum() > 4 * falls.sum():
        return "counter"
    is_steady = (rises | falls).mean(axis=1).max() < 0.02
    return "flag" if len(levels) <= _MOST_FLAG_VALUES or is_steady else ""


def with_roles(name: str, channels: Sequence[Channel]) -> list[Channel]:
    """Marks the channels of the file `name` that are no leads."""
    if len(channels) > _MOST_CHANNELS:
        return list(channels)
    roles = [c.role or ("" if is_lead_name(c.name) else _role(c)) for c in channels]
    if len(channels) == 1 and roles[0] in ("counter", "flag"):
        return [
            channels[0].warned(f"The only signal of {name} looks like a {roles[0]}, not an ECG.")
        ]
    if roles.count("") != 1:  # Among several leads, a constant is one more that was not connected.
        roles = [role.replace("constant", "") for role in roles]
    return [dataclasses.replace(c, role=role) for c, role in zip(channels, roles, strict=True)]
