"""What `annotate` wrote in each format must be read for ever. Never edit or remake these folders.

Each is of the one record of `ecgjax.simulate(folder, patients=1, minutes=0.5)`.
"""

import json
from pathlib import Path

import pandas as pd
import pytest

import ecgjax

STORED = sorted(Path(__file__).parent.glob("annotate_v*"))
pytestmark = pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)


def fields(tree, above=()):
    for name, value in tree.items():
        yield (*above, name)
        if isinstance(value, dict):
            yield from fields(value, (*above, name))


def test_its_two_beat_files_are_scored_as_equal(stored):
    counts = json.loads((stored / "sim000.json").read_text())["counts"]
    gross = ecgjax.score(stored / "sim000.beats.csv", stored / "sim000.pred")["gross"]
    assert (gross["qrs"]["tp"], gross["qrs"]["fn"], gross["qrs"]["fp"]) == (
        sum(counts.values()),
        0,
        0,
    )
    assert (gross["S"]["tp"], gross["V"]["tp"]) == (counts["S"], counts["V"])


def test_its_beats_are_annotated_again_with_every_field_that_it_had(stored, tmp_path):
    ecgjax.simulate(tmp_path, patients=1, minutes=0.5)
    again = ecgjax.annotate(tmp_path / "sim000.hea", beats=stored / "sim000.beats.csv")
    again.save(tmp_path / "out", "sim000")
    old, new = (pd.read_csv(folder / "sim000.beats.csv") for folder in (stored, tmp_path / "out"))
    assert list(new.columns) == list(old.columns)
    assert new["sample"].tolist() == old["sample"].tolist()
    assert set(fields(json.loads((stored / "sim000.json").read_text()))) <= set(
        fields(again.summary)
    )
