import argparse
import json

import numpy as np
import pytest
import wfdb.processing

from ecgjax.cli import score as command
from ecgjax.errors import EcgjaxError
from ecgjax.evaluation import ec57
from ecgjax.jobs.score import score
from ecgjax.records import Annotations, write_annotations


def compared(reference, test, convention="papers"):
    """Statistics of two dicts from sample, at 100 Hz, to symbol."""
    sides = [
        Annotations(
            np.array(list(side), int), np.array(list(side.values()), str), np.array([]), 100
        )
        for side in (reference, test)
    ]
    return ec57.statistics(ec57.compare(*sides, 100, ec57.CONVENTIONS[convention]))


def counts(statistics):
    return statistics["tp"], statistics["fn"], statistics["fp"]


@pytest.mark.parametrize(
    ("reference", "test", "partners"),
    [
        ([100], [115], [0]),
        ([100], [116], [-1]),
        ([100], [90, 102], [1]),
        ([90, 102], [100], [-1, 0]),
        ([100, 112], [108, 113], [0, 1]),
        ([100], [], [-1]),
    ],
)
def test_pairing(reference, test, partners):
    assert ec57.pair_beats(np.array(reference), np.array(test), 15).tolist() == partners


@pytest.mark.parametrize("seed", range(5))
def test_pair_counts_agree_with_wfdb(seed):
    rng = np.random.default_rng(seed)
    true = rng.integers(200, 400, 500).cumsum()
    kept = true[rng.random(500) < 0.9]
    test = np.unique(np.r_[kept + rng.integers(-70, 70, len(kept)), rng.integers(0, true[-1], 40)])
    theirs = wfdb.processing.compare_annotations(true, test, 55)  # Its window is exclusive.
    assert (ec57.pair_beats(true, test, 54) >= 0).sum() == theirs.tp


def test_what_counts_as_missed_and_as_false():
    pairs = ["VV", "VN", "V~", "NV", "AV", "FV", "/V", "~V", "AS", "NS", "VS", "FS", "QS", "~S"]
    result = compared(*({100 * i: pair[side] for i, pair in enumerate(pairs)} for side in (0, 1)))
    assert counts(result["qrs"]) == (11, 1, 2)
    assert counts(result["V"]) == (1, 3, 3)
    assert counts(result["S"]) == (1, 1, 4)
    assert (result["V"]["tn"], result["V"]["false_positive_rate"]) == (5, 3 / 8)


def test_bxb_skips_five_minutes_and_counts_escape_beats_as_s():
    reference, test = {100: "A", 29_995: "N", 40_000: "j"}, {30_005: "N", 40_000: "S"}
    assert counts(compared(reference, test)["S"]) == (0, 1, 1)
    result = compared(reference, test, "bxb")
    assert counts(result["S"]) == counts(result["qrs"]) == (1, 0, 0)
    assert result["V"]["sensitivity"] is None


def test_beats_in_flutter_are_ignored():
    reference = {100: "N", 200: "[", 250: "!", 400: "]", 500: "N", 700: "["}
    test = dict.fromkeys([100, 200, 300, 400, 500, 600, 800], "V")
    assert counts(compared(reference, test)["qrs"]) == (2, 0, 1)


@pytest.fixture
def folders(tmp_path):
    for name in ("a", "b", "c"):
        write_annotations(tmp_path / f"true/{name}.atr", [360, 720], ["N", "V"], 360)
    write_annotations(tmp_path / "test/a.pred", [1000, 2000], ["N", "V"], 1000)
    write_annotations(tmp_path / "test/b.pred", [], [], 360)
    return tmp_path / "true", tmp_path / "test"


def test_folders_and_files_are_paired_by_name_across_rates(folders):
    true, test = folders
    result = score(true, test)
    assert (list(result["records"]), counts(result["gross"]["V"])) == (["a", "b"], (1, 1, 0))
    for pair in [(true / "a.atr", test / "a.pred"), (true, test / "a.pred"), (true / "a", test)]:
        assert score(*pair)["gross"] == result["records"]["a"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"records": ["c"]}, "no test files for record c"),
        ({"test_extension": "qrs"}, "no .qrs files"),
        ({"convention": "bxb"}, "--convention=papers"),
        ({"convention": "paper"}, "Did you mean 'papers'"),
    ],
)
def test_refusals(folders, options, cause):
    with pytest.raises(EcgjaxError, match=cause):
        score(*folders, **options)


def test_the_command_prints_a_table_and_writes_json(folders, tmp_path, capsys):
    parser, out = argparse.ArgumentParser(), tmp_path / "out.json"
    command.add_arguments(parser)
    assert command.run(parser.parse_args([*map(str, folders), "--records=a", f"--json={out}"])) == 0
    assert "100.00" in capsys.readouterr().out
    assert json.loads(out.read_text()) == score(*folders, records=["a"])
