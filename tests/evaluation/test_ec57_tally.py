import argparse
import json
import os
from pathlib import Path

import numpy as np
import pytest

from ecgjax.cli import score as command
from ecgjax.evaluation.ec57 import CONVENTIONS
from ecgjax.evaluation.ec57_tally import Side, figures, tally
from ecgjax.jobs.score import score
from ecgjax.records import Annotations, write_annotations
from ecgjax.records.episodes import Episode, write_rhythm

SAMPLES = Path(__file__).parents[1] / "formats" / "score"
AFDB = Path(os.environ.get("ECGJAX_DATA", "absent"), "afdb-beats")
NOTES = {"{": "(AFIB", "%": "(AFL", "}": "(N"}


def side(text, first):
    """A mark a second from `first`: WFDB's, those of `NOTES`, and U for a shutdown's start."""
    marks = text.replace(" ", "")
    found = Annotations(
        100 * np.array([first + at for at, mark in enumerate(text) if mark != " "], int),
        np.array(["+" if mark in NOTES else mark.replace("U", "~") for mark in marks], str),
        np.array([NOTES.get(mark, "") for mark in marks], str),
        100,
        subtypes=-np.array([mark == "U" for mark in marks], np.int8),
    )
    return Side(found, found)


def scored(reference, test, convention="papers", first=0):
    sides = side(reference, first), side(test, first)
    counts = tally(*sides, 100, first + len(reference), CONVENTIONS[convention])
    return figures(counts, with_rhythms=True)


def both_ways(each):
    return each["reference"], each["found"], each["test"], each["confirmed"]


@pytest.mark.parametrize(
    ("kind", "reference", "test", "expected"),
    [
        ("V", "NVFNVV", "NVVNVN", {"couplets": (2, 1, 1, 1)}),
        ("V", "NVVNN", "NNVVN", {"couplets": (1, 0, 1, 0)}),
        ("V", "NVVNN", "NVVVN", {"couplets": (1, 1, 0, 0), "short_runs": (0, 0, 1, 0)}),
        ("V", "VVVVVN", "NVVVNN", {"short_runs": (1, 1, 1, 1)}),
        ("V", "VVVVVVVN", "VVVQVVVN", {"short_runs": (0, 0, 2, 2), "long_runs": (1, 0, 0, 0)}),
        ("V", "NV  VN", "NVU~VN", {"couplets": (1, 0, 0, 0)}),
        ("V", "N[      ]N", "N VVVVVV N", {"long_runs": (1, 1, 1, 1)}),
        ("V", "N[      ]N", "N VVN    N", {"couplets": (0, 0, 1, 1), "long_runs": (1, 0, 0, 0)}),
        ("S", "NAANAVA", "NSSNSSN", {"couplets": (1, 1, 2, 1)}),
        ("S", "N{NNNN}N", "N NSSN N", {"couplets": (0, 0, 1, 1), "long_runs": (1, 0, 0, 0)}),
        ("S", "N%NVNN}N", "N{NNNN}N", {"couplets": (1, 1, 0, 0), "long_runs": (1, 1, 1, 1)}),
    ],
)
def test_runs(kind, reference, test, expected):
    found = {name: both_ways(each) for name, each in scored(reference, test)["runs"][kind].items()}
    assert {name: each for name, each in found.items() if any(each)} == expected


def test_bxb_skips_five_minutes_of_runs_and_episodes_and_takes_flutter_for_no_af():
    reference, test = "VVN{NNNN%NN}N", "VVN{NNNN NN}N"
    whole, late = (scored(reference, test, name, first=295) for name in ("papers", "bxb"))
    assert [each["runs"]["V"]["couplets"]["reference"] for each in (whole, late)] == [1, 0]
    assert list(whole["episodes"]["AF"]["duration"].values()) == [8, 8, 8, 1, 1]
    assert list(late["episodes"]["AF"]["duration"].values()) == [3, 6, 3, 1, 0.5]
    assert both_ways(late["runs"]["S"]["long_runs"]) == (1, 1, 1, 1)


@pytest.mark.parametrize("seed", range(5))
def test_episodes_agree_with_counting_second_by_second(seed):
    masks = np.random.default_rng(seed).random((2, 300)) < 0.4
    result = scored(*("".join(np.where(mask, "[", "]")) for mask in masks))["episodes"]["VF"]
    expected = []
    for mask, other in (masks, masks[::-1]):
        numbers = np.cumsum(mask & ~np.r_[False, mask[:-1]])
        expected += [numbers[-1], len(set(numbers[mask & other]))]
    assert list(both_ways(result)) == expected
    assert result["duration"]["sensitivity"] == masks.all(0).sum() / masks[0].sum()
    assert result["duration"]["positive_predictivity"] == masks.all(0).sum() / masks[1].sum()


def test_only_beats_that_are_missed_within_a_shutdown_count_against_it():
    shutdown = scored("N VN NVN", "NU  ~ VN")["shutdown"]
    assert shutdown["seconds"] == 3
    assert shutdown["qrs"] == {"missed": 2, "share": 2 / 6}
    assert [shutdown[name]["share"] for name in "NSV"] == [1 / 4, None, 1 / 2]


@pytest.fixture
def folders(tmp_path):
    """Record a has beats and 8 s of AF, b only 90 s of VF, and c only beats."""
    true, test = tmp_path / "true", tmp_path / "test"
    write_annotations(true / "a.atr", [100, 200, 300], list("V+N"), 100, notes=["", "(AFIB", ""])
    write_annotations(true / "b.atr", [1000], ["+"], 100, notes=["(VFL"])
    write_annotations(true / "c.atr", [100, 200, 300], list("VVV"), 100)
    for name, seconds, episode in [("a", 10, ("AF", 6, 8)), ("b", 100, ("VF", 0, 55))]:
        (true / f"{name}.hea").write_text(f"{name} 0 100 {100 * seconds}\n")
        write_rhythm(test / f"{name}.rhythm", [Episode(*episode)], [], 250, 250 * seconds)
    for name, symbols in {"a": "VN", "b": "NN", "c": "NN"}.items():
        write_annotations(test / f"{name}.pred", [250, 750], list(symbols), 250)
    return true, test


def test_the_rhythm_file_is_found_and_records_are_averaged(folders, caplog):
    result = score(*folders)
    assert "1 of the test records, such as c" in caplog.text
    assert result["gross"]["episodes"]["AF"]["duration"]["sensitivity"] == 2 / 8
    assert result["average"]["episodes"]["VF"]["duration"]["positive_predictivity"] == 45 / 55
    assert [result[name]["V"]["sensitivity"] for name in ("gross", "average")] == [1 / 4, 1 / 2]
    assert result["gross"]["qrs"]["fp"] == 0  # Nobody has marked b's beats.
    alone = score(folders[0], folders[1] / "a.rhythm")["gross"]
    assert (alone["episodes"], alone["qrs"]["fn"]) == (result["records"]["a"]["episodes"], 0)


@pytest.mark.parametrize(
    ("record", "shown", "absent"),
    [("b", "VF seconds 90 55 50.00 81.82", "QRS"), ("c", "were not scored", "episodes 0")],
)
def test_the_command_shows_only_what_was_scored(folders, capsys, record, shown, absent):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    command.run(parser.parse_args([*map(str, folders), f"--records={record}"]))
    printed = " ".join(capsys.readouterr().out.split())
    assert shown in printed
    assert absent not in printed


def cut_to(result, sample):
    if not isinstance(sample, dict):
        return result
    return {key: cut_to(result[key], value) for key, value in sample.items()}


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_the_result_keeps_every_field_of_each_format(folders, version):
    sample = json.loads((SAMPLES / f"{version}.json").read_text())
    sample.pop("format_version", None)
    assert cut_to(score(*folders, records=["a"]), sample) == sample


@pytest.mark.skipif(not AFDB.is_dir(), reason="needs $ECGJAX_DATA/afdb-beats")
def test_afdb_has_the_af_that_epicmp_reports():
    with_signals = sorted(path.stem for path in AFDB.glob("*.atr"))[2:]
    result = score(AFDB, AFDB, convention="bxb", records=with_signals, test_extension="atr")
    found = result["gross"]["episodes"]["AF"]
    assert both_ways(found) == (291, 291, 291, 291)
    assert found["duration"]["reference_s"] == pytest.approx(92 * 3600 + 59 * 60 + 38.612, abs=1e-3)
