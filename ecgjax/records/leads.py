"""Finds ECG leads among a file's channels, by the many names that they go by."""

import re
from collections.abc import Sequence
from pathlib import Path

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import Channel, millivolts_per

_ECG_WORD = re.compile(
    r"(?<![a-z])(ecg|ekg)|[eé]le[ck]tro[ck]ardiogra[a-z]*|экг|心电图?|心電[図圖]"
)
_LEAD_WORD = re.compile(r"lead|ableitung|d[eé]riva[a-zó]+|afleiding")
_LEAD_NAME = re.compile(r"i{1,3}|av[rlf]|v[1-9]?r?|v[xyz]|mcl[1-6]?|mv[1-6]|c[cms][1-6]|d[123]")
_OTHER_SIGNAL = re.compile(
    r"(?<![a-z])(eeg|eog|emg|eda|gsr|ppg|pleth|resp|abp|art|pap|cvp|bp|spo2|sao2|co2|temp|"
    r"acc|gyr|flow|snor|marker|event|status|trigger|label|annot|hr\b|rr\b|heart.?rate|pulse)"
)


class MissingLead(EcgjaxError):
    """The recording does not have a lead that was asked for."""


def _key(name: str) -> str:
    """One spelling for 'II', 'MLII', 'Lead II', 'ECG_II' and 'Lead 2'."""
    lower = name.casefold()
    key = re.sub(r"[\W_]+", "", _LEAD_WORD.sub("", _ECG_WORD.sub("", lower)))
    if _LEAD_WORD.search(lower) and key in ("1", "2", "3"):
        return "i" * int(key)
    return re.sub(r"^(ml|d)(?=i{1,3}$)", "", key)


def is_ecg_name(name: str) -> bool:
    lower = name.casefold()
    if _OTHER_SIGNAL.search(lower):
        return False
    return bool(
        _ECG_WORD.search(lower) or _LEAD_WORD.match(lower) or _LEAD_NAME.fullmatch(_key(name))
    )


def signal_word(text: str) -> str:
    """What free text says about the kind of signal, and nothing else: it may name the patient."""
    if is_ecg_name(text) and (len(_key(text)) < 2 or _LEAD_NAME.fullmatch(_key(text))):
        return text
    word = _OTHER_SIGNAL.fullmatch(text.casefold()) or _ECG_WORD.search(text.casefold())
    return word[0].upper() if word else ""


def _ecg_positions(channels: Sequence[Channel]) -> list[int]:
    """Channels named as ECG; failing that, those that nothing marks as another signal."""
    electric = [i for i, c in enumerate(channels) if millivolts_per(c.unit) or not c.unit]
    named = [i for i, channel in enumerate(channels) if is_ecg_name(channel.name)]
    if named:
        return [i for i in named if i in electric] or named
    possible = electric if len(channels) > 1 else range(len(channels))
    return [i for i in possible if not _OTHER_SIGNAL.search(channels[i].name.casefold())]


def _automatic(channels: Sequence[Channel], free: Sequence[int]) -> list[int]:
    if len(free) > 1 and not is_ecg_name(channels[free[0]].name):
        return []  # Several channels, and no name tells them apart.
    return sorted(free, key=lambda i: _key(channels[i].name) != "ii")


def _matches(wanted: str, channels: Sequence[Channel], taken: Sequence[int]) -> list[int]:
    """Positions that answer to `wanted`, best first."""
    if wanted.casefold() in ("auto", "other"):
        free = [i for i in _ecg_positions(channels) if i not in taken]
        return _automatic(channels, free) if wanted.casefold() == "auto" else free
    if re.fullmatch(r"#[0-9]{1,6}", wanted):
        return [i for i in range(len(channels)) if i == int(wanted[1:])]
    exact = [i for i, c in enumerate(channels) if c.name.casefold() == wanted.casefold()]
    if not _key(wanted):  # A bare "ECG" also asks for "EKG".
        return exact or [i for i, c in enumerate(channels) if wanted and is_ecg_name(c.name)]
    return exact or [i for i, c in enumerate(channels) if _key(c.name) == _key(wanted)]


def choose_leads(path: Path, channels: Sequence[Channel], leads: Sequence[str]) -> list[Channel]:
    """One channel for each entry of `leads`; `open_recording` describes the entries."""
    taken: list[int] = []
    for entry in leads:
        found = [
            i for wanted in entry.split("|") for i in _matches(wanted.strip(), channels, taken)
        ]
        if not found:
            raise _missing(path, channels, entry)
        taken.append(found[0])
    return [channels[i] for i in taken]


def _missing(path: Path, channels: Sequence[Channel], entry: str) -> MissingLead:
    names = [c.name if c.name == f"#{i}" else f"#{i} {c.name!r}" for i, c in enumerate(channels)]
    present = ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")
    causes = {"auto": "cannot tell which channel is the ECG", "other": "no further ECG lead"}
    cause = causes.get(entry.split("|")[-1], f"no lead '{entry}'")
    return MissingLead(
        f"{path}: {cause}. It has {present}. Choose one by name or position, as in --lead='#0'."
    )
