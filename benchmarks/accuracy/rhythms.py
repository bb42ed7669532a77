"""Accuracy of naming rhythms: the figures in docs/rhythms.md.

python -m benchmarks.accuracy.rhythms folds RUNS   # trains the folds in RUNS, unless they are there
python -m benchmarks.accuracy.rhythms held-out
"""

import argparse
import collections
import csv
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ecgjax
from benchmarks.accuracy.qrs import recorded_noise, with_recorded_noise
from ecgjax import records
from ecgjax.annotator import findings, rhythm_evidence, rhythm_rules
from ecgjax.annotator.rhythm_evidence import Models
from ecgjax.config.fields import Data
from ecgjax.datasets.sources import finding
from ecgjax.errors import EcgjaxError
from ecgjax.qrs.envelope import inside
from ecgjax.records.episodes import RHYTHMS, Episode, merged, overlaps, read_episodes
from ecgjax.records.opening import open_every_lead
from ecgjax.reports import text

_FOLDS = 3
_NOISE = "(NOISE"
_SPLIT = ecgjax.load_config("rhythm_af").split
# What each database marks. Elsewhere a rhythm cannot be scored, unless it is known to be absent.
_SCORED = {
    "cudb": ("VF",),
    "vfdb": ("VF", "VT", "asystole"),
    "mitdb": RHYTHMS,
    "svdb": ("AF", "VF", "asystole"),
    "challenge-2017": ("AF", "VF", "asystole"),
    "ludb": ("AF", "VF", "VT", "asystole"),
    "afdb": ("AF",),
    "nsrdb": ("AF",),
    "nstdb": RHYTHMS,
}


class Case(NamedTuple):
    database: str
    condition: str
    recording: records.Recording
    truth: list[Episode]  # With "(NOISE" where vfdb says so, which is not scored.

    @property
    def name(self) -> str:
        return f"{self.database}/{self.recording.name}"


def _sources(database: str, *, held_out: bool) -> list[finding.Source]:
    listed = finding.list_sources(*finding.locate(database), Data())
    return [source for source in listed if (source.name in _SPLIT.test_records) == held_out]


def _whole(recording: records.Recording, is_af: bool) -> list[Episode]:
    return [Episode("AF", 0.0, recording.length / recording.fs)] * is_af


def marked_noise(marks: records.Annotations, length: int) -> list[Episode]:
    is_rhythm = marks.symbols == "+"
    times = np.append(marks.samples[is_rhythm], length) / (marks.fs or 1)
    noisy = np.flatnonzero(np.char.startswith(marks.notes[is_rhythm], _NOISE))
    return [Episode(_NOISE, times[i], times[i + 1]) for i in noisy]


def holter_cases(database: str, *, held_out: bool) -> Iterator[Case]:
    for source in _sources(database, held_out=held_out):
        recording = open_every_lead(source.path)
        fs, signal = recording.fs, recording.read(0, recording.length)
        marks = records.read_beats(source.path, "atr", fs)
        truth = read_episodes(marks, recording.length / fs)
        truth += marked_noise(marks, recording.length)
        yield Case(database, "", recording, truth)
        if database == "mitdb":
            noisy = with_recorded_noise(signal, marks, recorded_noise("em", held_out=held_out), 6)
            for condition, x in (("first lead", signal[:, 0]), ("motion at 6 dB", noisy)):
                yield Case(database, condition, records.from_array(x, fs, name=source.name), truth)


def handheld_cases(*, held_out: bool) -> Iterator[Case]:
    """A fifth of CinC 2017: the held-out one, or the next."""
    for source in _sources("challenge-2017", held_out=held_out):
        if int(source.name[-1]) % 5 < 2:
            recording = open_every_lead(source.path)
            yield Case("challenge-2017", "", recording, _whole(recording, source.label == "A"))


def resting_cases() -> Iterator[Case]:
    folder = finding.locate("ludb")[1]
    with (folder / "ludb.csv").open(newline="") as file:
        rhythm = {row["ID"].strip(): row["Rhythms"] for row in csv.DictReader(file)}
    for path in records.find_recordings(folder):
        recording = open_every_lead(path)
        is_af = any(word in rhythm[path.stem] for word in ("fibrillation", "flutter"))
        yield Case("ludb", "", recording, _whole(recording, is_af))


def noise_cases(*, held_out: bool) -> Iterator[Case]:
    """A lead that comes loose: 30 s of a sinus rhythm, then 5 minutes of nothing but noise."""
    path = finding.locate("mitdb")[1] / "101"
    start = records.open_recording(path).read(0, 30 * 360)[:, 0]
    for kind in ("em", "ma", "bw"):
        whole = records.open_recording(finding.locate("nstdb")[1] / kind, leads=["#0", "#1"])
        for noise in whole.read(0, whole.length)[-300 * 360 if held_out else 0 :][: 300 * 360].T:
            for gain in (1, 5):
                signal = np.append(start, start[-1] + gain * (noise - noise[0]))
                yield Case("nstdb", "", records.from_array(signal, 360, name=kind), [])


def spans(episodes: Iterable[Episode], rhythm: str) -> np.ndarray:
    return merged(np.array([e[1:] for e in episodes if e.rhythm == rhythm]).reshape(-1, 2))


def counts(truth: list[Episode], called: list[Episode], rhythm: str) -> np.ndarray:
    """Records; seconds marked, called and both; episodes marked, found, called and confirmed."""
    excused = (_NOISE, "VT") if rhythm == "VF" else (_NOISE,)
    unscored = merged(np.concatenate([spans(truth, name) for name in excused]))

    def scored(episodes: list[Episode]) -> tuple[np.ndarray, np.ndarray]:
        """The episodes that do not lie wholly in what is not scored, and their scored pieces."""
        whole = spans(episodes, rhythm)
        edges = np.union1d(whole, unscored)
        pieces = np.stack([edges[:-1], edges[1:]], axis=1)
        pieces = pieces[inside(pieces.mean(1), whole) & ~inside(pieces.mean(1), unscored)]
        return whole[overlaps(whole, merged(pieces)) > 0], merged(pieces)

    (true, true_pieces), (ours, our_pieces) = scored(truth), scored(called)
    found, confirmed = overlaps(true, our_pieces), overlaps(ours, true_pieces)
    seconds = [np.diff(true_pieces).sum(), np.diff(our_pieces).sum(), found.sum()]
    return np.array([1, *seconds, len(true), (found > 0).sum(), len(ours), (confirmed > 0).sum()])


def called_in(case: Case, models: Models) -> list[Episode]:
    try:
        return findings.examine(case.recording, findings.shipped_model(), None, models).episodes
    except EcgjaxError:  # No heartbeats.
        return []


Result = tuple[Case, list[Episode]]


def from_beat_times(database: str, models_for: Callable[[str], Models]) -> Iterator[Result]:
    """Our copies of afdb and nsrdb have no signals, so AF is judged by the intervals alone."""
    for source in _sources(database, held_out=False):
        marks = records.read_annotations(source.path.with_suffix(".atr"))
        suffix = ".qrs" if database == "afdb" else ".atr"
        beats = np.unique(records.read_annotations(source.path.with_suffix(suffix)).beats)
        nothing = np.broadcast_to(np.float32(0), (beats[-1] + 1, 1))
        blank = records.from_array(nothing, marks.fs or 0, name=source.name)
        case = Case(database, "beat times", blank, read_episodes(marks, blank.length / blank.fs))
        model = models_for(case.name).af
        inputs = rhythm_evidence.inputs_at(model, blank, beats)
        log_odds = rhythm_evidence.af_log_odds(model, inputs)
        found = rhythm_rules.atrial_fibrillation(log_odds, beats / blank.fs)
        yield case, [Episode("AF", *span) for span in found.tolist()]


def table(results: Iterable[Result]) -> str:
    totals: dict[tuple[str, str], np.ndarray] = collections.defaultdict(lambda: np.zeros(8))
    for case, called in results:
        for rhythm in _SCORED[case.database]:
            if rhythm != "AF" or case.recording.name not in _SPLIT.exclude_records:
                title = ", ".join(filter(None, case[:2]))
                totals[rhythm, title] += counts(case.truth, called, rhythm)
    header = ["rhythm", "data", "marked s", "false s", "Se %", "+P %", "episodes found"]
    rows = [[*header, "false episodes"]]
    for rhythm, title in sorted(totals, key=lambda key: RHYTHMS.index(key[0])):
        n, true, ours, both, marked, found, called_count, confirmed = totals[rhythm, title]
        rates = [f"{100 * both / of:.1f}" if true and of else "" for of in (true, ours)]
        seconds = [f"{true:,.0f}", f"{abs(ours - both):,.0f}"]
        episodes = [f"{found:.0f} of {marked:.0f}", f"{called_count - confirmed:.0f}"]
        rows.append([rhythm, f"{title} ({n:,.0f})", *seconds, *rates, *episodes])
    return text.markdown(rows)


def cases(*, held_out: bool) -> Iterator[Case]:
    for database in ("cudb", "vfdb", "mitdb", "svdb"):
        yield from holter_cases(database, held_out=held_out)
    yield from handheld_cases(held_out=held_out)
    yield from resting_cases() if held_out else ()
    yield from noise_cases(held_out=held_out)


def fold_models(runs: Path) -> Callable[[str], Models]:
    """For a record's name, the first fold of each model that has not seen it."""
    folds = collections.defaultdict(list)
    for name in Models._fields:
        for fold in range(_FOLDS):
            if not ((run := runs / f"{name}{fold}") / "model").exists():
                config = ecgjax.load_config(f"rhythm_{name}:fold")
                config.split.fold = fold
                ecgjax.train(config, run)
            folds[name].append(ecgjax.load_model(run))
    return lambda record: Models(
        *(next(m for m in each if record not in m.provenance.records) for each in folds.values())
    )


def cross_validated(runs: Path) -> Iterator[Result]:
    models_for = fold_models(runs)
    for case in cases(held_out=False):
        yield case, called_in(case, models_for(case.name))
    for database in ("afdb", "nsrdb"):
        yield from from_beat_times(database, models_for)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["folds", "held-out"])
    parser.add_argument("runs", nargs="?", type=Path, default=Path("runs/rhythm_folds"))
    flags = parser.parse_args()
    if flags.part == "folds":
        print(table(cross_validated(flags.runs)))
    else:
        shipped = rhythm_evidence.shipped_models()
        print(table((case, called_in(case, shipped)) for case in cases(held_out=True)))


if __name__ == "__main__":
    main()
