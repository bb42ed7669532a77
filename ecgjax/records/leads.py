"""Finds ECG leads among a file's channels, by the many names that they go by."""

import dataclasses
import functools
import re
from collections.abc import Sequence
from pathlib import Path

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import MIN_RATE, Channel, millivolts_per
from ecgjax.records.standard_leads import LIMBS, STANDARD, are_numbered, derived

MOST_LEADS = 16  # Of a body-surface map, the rest would cost time and add nothing.
_ECG_WORD = re.compile(
    r"(?<![a-z])(ecg|ekg)|[eé]le[ck]tro[ck]ardiogra[a-z]*|экг|心电图?|心電[図圖]"
)
_LEAD_WORD = re.compile(r"lead|ableitung|d[eé]riva[a-zó]+|afleiding")
_LEAD_NAME = re.compile(r"i{1,3}|av[rlf]|v[1-9]?r?|v[xyz]|mcl[1-6]?|mv[1-6]|c[cms][1-6]|d[123]")
_ELECTRODE_PAIR = re.compile(r"(v[1-9]r?|[rl][al]){2}")  # Such as "V1-V2" and "RA-LL".
_OTHER_SIGNAL = re.compile(
    r"(?<![a-z])(eeg|eog|emg|eda|gsr|ppg|pleth|resp|abp|art|pap|cvp|bp|spo2|sao2|co2|temp|"
    r"acc|gyr|flow|snor|marker|event|status|trigger|label|annot|hr\b|rr\b|heart.?rate|pulse|"
    r"rsp(?!e)|bvp|flag|r?.?peaks?\b|counter|batter|quality|leads?.?off)"
)


class MissingLead(EcgjaxError):
    """The recording does not have a lead that was asked for.

    `lack` follows "having", and is the same for all files that lack the same: "no lead V1".
    """

    lack: str = "no ECG lead"


@functools.lru_cache(1024)
def _key(name: str) -> str:
    """One spelling for 'II', 'MLII', 'Lead II', 'ECG_II', 'MDC_ECG_LEAD_II' and 'Lead 2'."""
    lower = name.casefold().removeprefix("mdc_ecg_lead_")
    key = re.sub(r"[\W_]+", "", _LEAD_WORD.sub("", _ECG_WORD.sub("", lower)))
    if _LEAD_WORD.search(lower) and key in ("1", "2", "3"):
        return "i" * int(key)
    return re.sub(r"^(ml|d)(?=i{1,3}$)", "", key)


@functools.lru_cache(1024)
def standard_name(name: str) -> str:
    """Which of the twelve standard leads it names, or "".

    >>> standard_name("Lead AVR (mV)"), standard_name("V7")
    ('aVR', '')
    """
    return next((lead for lead in STANDARD if _key(lead) == _key(name.split(" (")[0])), "")


def is_ecg_name(name: str) -> bool:
    lower = name.casefold()
    if _OTHER_SIGNAL.search(lower):
        return False
    is_known = _LEAD_NAME.fullmatch(_key(name)) or _ELECTRODE_PAIR.fullmatch(_key(name))
    return bool(_ECG_WORD.search(lower) or _LEAD_WORD.match(lower) or is_known)


def is_lead_name(name: str) -> bool:
    """Whether it names a lead and nothing more, as "ECG" and "V5" do but "ECG valid" does not."""
    return is_ecg_name(name) and bool(len(_key(name)) < 2 or _LEAD_NAME.fullmatch(_key(name)))


def signal_word(text: str) -> str:
    """What free text says about the kind of signal, and nothing else: it may name the patient."""
    if is_lead_name(text):
        return text
    word = _OTHER_SIGNAL.fullmatch(text.casefold()) or _ECG_WORD.search(text.casefold())
    return word[0].upper() if word else ""


def _ecg_positions(channels: Sequence[Channel]) -> list[int]:
    """Channels named as ECG; failing that, those that nothing marks as another signal."""
    signals = {i: channel for i, channel in enumerate(channels) if not channel.role}
    electric = [i for i, c in signals.items() if millivolts_per(c.unit) or not c.unit]
    named = [i for i, channel in signals.items() if is_ecg_name(channel.name)]
    named.sort(key=lambda i: bool(_ELECTRODE_PAIR.fullmatch(_key(signals[i].name))))
    if named:
        return [i for i in named if i in electric] or named
    possible = electric if len(signals) > 1 else signals
    return [i for i in possible if not _OTHER_SIGNAL.search(signals[i].name.casefold())]


def _automatic(channels: Sequence[Channel], free: Sequence[int]) -> list[int]:
    if len(free) > 1 and not is_ecg_name(channels[free[0]].name):
        return []  # Several channels, and no name tells them apart.
    return sorted(free, key=lambda i: _key(channels[i].name) != "ii")


def _matches(wanted: str, channels: Sequence[Channel], taken: Sequence[int]) -> list[int]:
    """Positions that answer to `wanted`, best first."""
    if wanted.casefold() in ("auto", "other"):
        free = [i for i in _ecg_positions(channels) if i not in taken]
        return _automatic(channels, free) if wanted.casefold() == "auto" else free
    names = {i: c.name.casefold() for i, c in enumerate(channels) if not c.role}
    if re.fullmatch(r"#[0-9]{1,6}", wanted):
        # A counter or a flag has a position, so that those after it never depend on its values.
        return [i for i in names if i >= int(wanted[1:])][:1]
    folded = wanted.casefold()
    if exact := [i for i, name in names.items() if name == folded]:
        return exact
    exact = [i for i, name in names.items() if name.split(" (")[0] == folded]
    exact += [i for i in names if wanted and folded == channels[i].alias.casefold()]
    if not _key(wanted):  # A bare "ECG" also asks for "EKG".
        return exact or [i for i, name in names.items() if wanted and is_ecg_name(name)]
    return exact or [i for i, name in names.items() if _key(name) == _key(wanted)]


def _derived(channels: Sequence[Channel], entry: str) -> Channel | None:
    """The first alternative in `entry` that is a limb lead, which any two others determine."""
    limbs = {_key(name): name for name in LIMBS}
    name = next((limbs[key] for key in map(_key, entry.split("|")) if key in limbs), None)
    pair = [(x, channels[i]) for x in LIMBS for i in _matches(x, channels, [])[:1]][:2]
    are_alike = len(pair) == 2 and len({(c.fs, c.length) for _, c in pair}) == 1
    return derived(name, dict(pair)) if name and are_alike else None


def choose_leads(
    path: Path, channels: Sequence[Channel], leads: Sequence[str], derive: bool = True
) -> list[Channel]:
    """One channel for each entry of `leads`; `open_recording` describes the entries."""
    if len(leads) > 1:  # One of several leads may well be flat.
        channels = [
            dataclasses.replace(c, role=c.role.replace("constant", "")) if c.role else c
            for c in channels
        ]
    taken: list[int] = []
    chosen = []
    by_name = {c.name.casefold(): i for i, c in reversed(list(enumerate(channels))) if not c.role}
    for entry in leads:
        if _LEAD_NAME.fullmatch(name := entry.casefold()) and name in by_name:  # The usual case.
            taken.append(by_name[name])
            chosen.append(channels[taken[-1]])
            continue
        alternatives = map(str.strip, entry.split("|"))
        found = [(i, wanted) for wanted in alternatives for i in _matches(wanted, channels, taken)]
        if not found:
            if not (derive and (limb := _derived(channels, entry))):
                raise _missing(path, channels, entry)
            chosen.append(limb)
            continue
        at, wanted = found[0]
        channel = channels[at]
        if re.fullmatch(r"#[0-9]{1,6}", wanted) and (role := channels[int(wanted[1:])].role):
            if at in taken or f"#{at}" in leads:
                raise _missing(path, channels, entry)
            channel = channel.warned(f"{wanted} of {path.name} is a {role}, so #{at} is read.")
        taken.append(at)
        chosen.append(channel)
    return chosen


def _same_span(first: Channel, other: Channel) -> bool:
    """Whether they can be leads of one recording. An archive may hold several recordings."""
    if first.fs is None or other.fs is None or first.fs == other.fs:
        return first.length == other.length
    return other.fs >= MIN_RATE and abs(first.length / first.fs - other.length / other.fs) < 1


def choose_every_lead(path: Path, channels: Sequence[Channel], named: str | None) -> list[Channel]:
    """All ECG leads, the preferred one first; or those `named`, as "II", "II,V5" or "all"."""
    if named is not None and named.casefold() != "all":
        is_one = _matches(named, channels, [])  # A channel's own name may hold a comma.
        return choose_leads(path, channels, [named] if is_one else named.split(","))
    positions = _ecg_positions(channels)
    first, *_ = choose_leads(path, channels, ["II|auto|other" if named else "II|auto"])
    others = (channels[i] for i in positions if channels[i] is not first)
    return [first, *(other for other in others if _same_span(first, other))][:MOST_LEADS]


def stored_leads(path: Path, channels: Sequence[Channel]) -> list[Channel]:
    """All that may be ECG leads, in the file's order."""
    if not (positions := sorted(_ecg_positions(channels))):
        raise _missing(path, channels, "auto")
    return [channels[i] for i in positions if _same_span(channels[positions[0]], channels[i])]


def _missing(path: Path, channels: Sequence[Channel], entry: str) -> MissingLead:
    signals = {i: channel.name for i, channel in enumerate(channels) if not channel.role}
    if not signals:
        return MissingLead(f"{path} holds only counters and flags. Give the file that has the ECG.")
    names = [name if name == f"#{i}" else f"#{i} {name!r}" for i, name in signals.items()]
    present = ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")
    others = ", besides counters or flags" if len(signals) < len(channels) else ""
    causes = {"auto": "cannot tell which channel is the ECG", "other": "no further ECG lead"}
    cause = causes.get(entry.split("|")[-1], f"no lead '{entry}'")
    likely = (_ecg_positions(channels) or list(signals))[0]
    error = MissingLead(
        f"{path}: {cause}. It has {present}{others}. "
        f"Choose one by name or position, as in --lead='#{likely}'."
    )
    error.lack = f"no lead {entry}"
    if are_numbered([channels[i] for i in signals]) and not entry.startswith("#"):
        error.lack = "unnamed signals (name them in order with --config.data.lead_names=I,II,...)"
    return error
