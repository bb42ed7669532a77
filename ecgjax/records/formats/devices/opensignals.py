"""OpenSignals (BITalino, biosignalsplux): a comment in JSON describes each device's columns."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ecgjax.records.formats.text.preamble import Column, Preamble

# The ECG sensors' whole range: the supply's millivolts over the amplifier's gain.
_BITALINO_MILLIVOLTS, _PLUX_MILLIVOLTS = 3300 / 1100, 3000 / 1019
_DIGITAL = re.compile(r"D?[IO]\d*|DIGITAL.*", re.I)


def _analog(device: Mapping[str, Any], label: str, from_end: int) -> Column:
    """Lists of sensors and of bits end with the analog channels, whatever they start with."""
    sensors, bits = device.get("sensor", []), device.get("resolution", [])
    sensor = re.sub("BIT.*", "", sensors[-from_end].upper()) if len(sensors) >= from_end else "RAW"
    name = label if sensor == "RAW" else f"{label} ({sensor})"
    if sensor != "ECG" or len(bits) < from_end:
        return Column(name[:80])
    if device.get("convertedValues"):
        return Column(name[:80], "mV")
    levels = 2.0 ** bits[-from_end]
    span = _BITALINO_MILLIVOLTS if "bitalino" in device.get("device", "") else _PLUX_MILLIVOLTS
    return Column(name[:80], "mV", gain=span / levels, zero=levels / 2)


def _columns(device: Mapping[str, Any]) -> Iterator[Column]:
    counter, *names = device["column"]
    yield Column(counter[:80], role="counter")
    first = len(names) - len(device["label"]) if "label" in device else None
    for at, name in enumerate(names):
        if _DIGITAL.fullmatch(name) if first is None else at < first:
            yield Column(name[:80], role="flag")
        else:
            yield _analog(device, name, len(names) - at)


def preamble(above: Sequence[str], separator: str, width: int) -> Preamble | None:
    line = next((line for line in above if re.match(r'"?#\s*{.*"sampling rate"', line)), "")
    if line.startswith('"'):  # Saved again by a spreadsheet.
        line = line.replace('""', '"')
    try:
        described, _ = json.JSONDecoder().raw_decode(line, line.index("{"))
        devices = sorted(described.values(), key=lambda device: device.get("position", 0))
        columns = [column for device in devices for column in _columns(device)]
        fs = float(devices[0]["sampling rate"])
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError):
        return None
    return Preamble(columns if len(columns) <= width else [], fs)
