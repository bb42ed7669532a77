"""Reads and writes WFDB annotation files.

A file is a series of 16-bit words: a 6-bit code over a 10-bit time step. The wfdb package needs
a second to import and several to write a day's beats, and restricts file names.
"""

import re
from collections.abc import Sequence

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.paths import PathLike
from ecgjax.records.recording import Annotations
from ecgjax.records.symbols import SYMBOL_OF_CODE

_NOTE, _LAST_CODE, _SKIP, _SUBTYPE, _AUX = 22, 49, 59, 61, 63
_MAX_STEP, _MAX_SKIP, _MAX_NOTE = 2**10 - 1, 2**31 - 1, 255
_RATE_NOTE = "## time resolution: "


def _parse(content: bytes) -> tuple[list[int], list[int], dict[int, str], dict[int, int]]:
    """Times, codes, and notes and subtypes by position. Raises ValueError unless it is whole."""
    words = np.frombuffer(content, "<u2", len(content) // 2).astype(np.uint16).data
    times: list[int] = []
    codes: list[int] = []
    notes, subtypes = {}, {}
    time = at = 0
    while word := words[at]:
        code, step = word >> 10, word & _MAX_STEP
        at += 1
        if code <= _LAST_CODE:
            time += step
            times.append(time)
            codes.append(code)
        elif code == _SKIP:
            time += ((words[at] << 16 | words[at + 1]) ^ 2**31) - 2**31
            at += 2
        elif code == _SUBTYPE and times:
            subtypes[len(times) - 1] = (step & 0xFF ^ 0x80) - 0x80
        elif code == _AUX:
            text = content[2 * at : 2 * at + step].split(b"\0")[0]
            notes[len(times) - 1] = text.decode("utf-8", errors="replace")
            at += (step + 1) // 2
        elif code < _SKIP:
            raise ValueError("unassigned code")
    if content[2 * at :].strip(b"\0\x1a"):
        raise ValueError("data after the end mark")
    return times, codes, notes, subtypes


def decode_annotations(content: bytes) -> Annotations | None:
    """The annotations, with a rate only if they state one; None unless `content` is whole."""
    try:
        times, codes, notes, subtype_at = _parse(content)
    except (ValueError, IndexError):
        return None
    fs, defining = None, False
    table = [SYMBOL_OF_CODE.get(code, f"[{code}]") for code in range(_LAST_CODE + 1)]
    texts = np.full(len(times), "", dtype=object)
    for at, note in notes.items():
        if at < 0:
            continue
        texts[at] = note
        # Notes at time 0 that start with "## " describe the file, not the signal.
        if codes[at] == _NOTE and times[at] == 0 and (defining or note.startswith("## ")):
            codes[at] = 0
            if rate := re.match(_RATE_NOTE + r"(\d{1,12}\.?\d*(?:[eE][-+]?\d\d?)?)", note):
                fs = float(rate[1]) or None
            elif note.startswith("## "):
                defining = note.startswith("## annotation type")
            elif (own := re.match(r"(\d\d?) (\S+)", note)) and int(own[1]) <= _LAST_CODE:
                table[int(own[1])] = own[2]
    samples, kinds = np.array(times, np.int64), np.array(codes, np.int64)
    kept = np.flatnonzero(kinds)
    kept = kept[np.argsort(samples[kept], kind="stable")]
    subtypes = np.zeros(len(times), np.int8)
    subtypes[list(subtype_at)] = list(subtype_at.values())
    symbols = np.array(table)[kinds[kept]]
    return Annotations(samples[kept], symbols, texts[kept].astype(str), fs, (), subtypes[kept])


def _skip(interval: int) -> list[int]:
    return [_SKIP << 10, interval >> 16 & 0xFFFF, interval & 0xFFFF]


def _note(note: str) -> list[int]:
    text = note.encode()[:_MAX_NOTE]
    return [_AUX << 10 | len(text), *np.frombuffer(text + b"\0" * (len(text) % 2), "<u2").tolist()]


def _rate_note(fs: float) -> list[int]:
    # A step back and an empty annotation end the notes about the file.
    return [_NOTE << 10, *_note(f"{_RATE_NOTE}{fs:.12g}"), *_skip(-1), 1]


def write_annotations(
    path: PathLike,
    samples: np.ndarray | Sequence[int],
    symbols: np.ndarray | Sequence[str],
    fs: float,
    *,
    notes: Sequence[str] = (),
    subtypes: Sequence[int] = (),
) -> None:
    """Writes a WFDB annotation file that states its rate. `samples` must not decrease.

    `notes` and `subtypes`, if given, have an entry for each annotation.
    """
    from ecgjax.system.files import write_bytes  # Its cloud paths are slow to import for a reader.

    steps = np.diff(np.asarray(samples, np.int64), prepend=0)
    kinds, which = np.unique(np.asarray(symbols, str), return_inverse=True)
    code_of = {symbol: code for code, symbol in SYMBOL_OF_CODE.items()}
    if strange := sorted(set(kinds.tolist()) - set(code_of)):
        raise EcgjaxError(f"Cannot write {path}: {strange} are not WFDB annotation symbols.")
    if len(steps) != len(which) or (steps < 0).any():
        raise EcgjaxError(f"Cannot write {path}: give a sample for each symbol, rising from 0.")
    codes = np.array([code_of[kind] for kind in kinds], np.int64)[which]
    far = steps > _MAX_STEP
    inserted = []  # Words, each with the annotation that it goes before.
    for at, subtype in enumerate(subtypes):
        inserted += [(at + 1, _SUBTYPE << 10 | subtype & _MAX_STEP)] if subtype else []
    for at, note in enumerate(notes):
        inserted += [(at + 1, word) for word in _note(note)] if note else []
    for at in np.flatnonzero(far).tolist():
        whole, rest = divmod(int(steps[at]), _MAX_SKIP)
        inserted += [(at, word) for word in _skip(_MAX_SKIP) * whole + _skip(rest)]
    positions, extra = np.array(inserted, np.int64).reshape(-1, 2).T
    words = np.insert(codes << 10 | np.where(far, 0, steps), positions, extra)
    write_bytes(path, np.concatenate([_rate_note(fs), words, [0]]).astype("<u2").tobytes())
