import os
from pathlib import Path

import numpy as np
import pytest
import wfdb

from ecgjax.records import Annotations, read_annotations
from ecgjax.records.episodes import RHYTHMS, Episode, read_episodes, shutdown_spans, write_rhythm

AFDB = Path(os.environ.get("ECGJAX_DATA", "absent"), "afdb-beats")


def marked(marks):
    """Annotations at 1 Hz from a dict of sample to a symbol and its note, as "+(AFIB"."""
    symbols, notes = ([mark[part] for mark in marks.values()] for part in (0, slice(1, None)))
    return Annotations(np.array(list(marks), int), np.array(symbols, str), np.array(notes, str), 1)


def as_wfdb_reads(folder, episodes, unreadable):
    write_rhythm(folder / "r.rhythm", episodes, unreadable, 100, 10_000)
    read = wfdb.rdann(str(folder / "r"), "rhythm")
    assert read.fs == 100
    rows = zip(read.sample, read.symbol, read.aux_note, read.subtype, strict=True)
    return " ".join(f"{time}{symbol}{note}{subtype or ''}" for time, symbol, note, subtype in rows)


@pytest.mark.parametrize(
    ("episodes", "unreadable", "written"),
    [
        ([], [], "0+(N"),
        ([("AF", 0, 100)], [], "0+(AFIB 9999+(N"),
        (
            [("VF", 20, 40), ("asystole", 40, 60)],
            [],
            "0+(N 2000+(VF 2000[ 4000] 4000+(ASYS 6000+(N",
        ),
        ([("VT", 1, 2), ("AF", 1, 5)], [], "0+(N 100+(VT 200+(AFIB 500+(N"),
        ([], [(0, 50, "gap"), (50, 5000, "noise")], "0+(N 0~-1 5000~"),
        ([("SVT", 1, 3)], [(200, 10_000)], "0+(N 100+(SVTA 200~-1 300~ 300+(N 300~-1 9999~"),
    ],
)
def test_wfdb_reads_the_rhythm_file(tmp_path, episodes, unreadable, written):
    assert as_wfdb_reads(tmp_path, [Episode(*each) for each in episodes], unreadable) == written


@pytest.mark.parametrize("seed", range(5))
def test_what_is_written_is_read_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    times = (rng.integers(1, 5000, 60).cumsum() / 128).reshape(-1, 2).tolist()
    episodes = [Episode(str(rng.choice(RHYTHMS)), *span) for span in times]
    unreadable = rng.integers(1, 5000, 60).cumsum().reshape(-1, 2)
    write_rhythm(tmp_path / "r.rhythm", episodes, unreadable, 128, 128 * 3600)
    found = read_annotations(tmp_path / "r.rhythm")
    assert read_episodes(found, 3600) == episodes
    assert shutdown_spans(found, 128 * 3600).tolist() == unreadable.tolist()


@pytest.mark.parametrize(
    ("marks", "episodes"),
    [
        ({}, []),
        ({1: "+(AFIB", 3: "N", 5: "+(AFL", 8: "+(J", 9: "+(SVTA"}, [("AF", 1, 8), ("SVT", 9, 20)]),
        ({1: "[", 2: "+(VFL", 5: "]", 6: "+(N", 9: "["}, [("VF", 1, 5), ("VF", 9, 20)]),
        ({1: "+(VT", 2: "+(VFIB", 4: "+(NOISE", 6: "+(N"}, [("VT", 1, 2), ("VF", 2, 6)]),
        ({1: "+(ASYS", 2: "~(N", 3: "]", 30: "+(VT"}, [("asystole", 1, 20)]),
    ],
)
def test_each_databases_way_of_marking_rhythms(marks, episodes):
    assert read_episodes(marked(marks), 20) == episodes


@pytest.mark.skipif(not AFDB.is_dir(), reason="needs $ECGJAX_DATA/afdb-beats")
def test_afdb_has_its_known_hours_of_fibrillation_and_flutter():
    length_s = 9_205_760 / 250  # As most of its headers have it.
    episodes = [
        episode
        for path in AFDB.glob("*.atr")
        for episode in read_episodes(read_annotations(path), length_s)
    ]
    hours = sum(end - start for _, start, end in episodes) / 3600
    assert hours == pytest.approx(95 + 1.6, abs=0.5)
