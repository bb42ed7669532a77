import csv
import json
import re

import numpy as np
import pytest

import ecgjax
from ecgjax import cli, records
from ecgjax.annotator import sheet, statements
from ecgjax.annotator.statement_words import WORDS
from ecgjax.records.standard_leads import STANDARD
from ecgjax.system import environment
from tests.support import needs
from tests.twelve_leads import LABELS, ecg, model, write


@pytest.fixture(autouse=True)
def untrained(monkeypatch):
    monkeypatch.setattr(statements, "shipped_model", model)


@needs("ptb-xl")
def test_every_statement_of_ptb_xl_has_words():
    with open(environment.data_folder() / "ptb-xl" / "scp_statements.csv") as file:
        assert set(WORDS) == {row[""] for row in csv.DictReader(file)}


def test_the_terminal_the_summary_and_the_page_list_what_predict_finds(tmp_path, capsys):
    path = write(tmp_path / "a.csv", ecg())
    assert cli.main(["annotate", str(path), f"--out={tmp_path}"]) == 0
    found = json.loads((tmp_path / "a.json").read_text())["statements"]
    each = dict(zip(LABELS, ecgjax.predict(path, model=model()).probabilities[0], strict=True))
    likely = {code: p for code, p in each.items() if p >= 0.2}
    assert likely
    assert {x["code"]: x["probability"] for x in found} == pytest.approx(likely, abs=1e-4)
    page = (tmp_path / "a.html").read_text("utf-8")
    for shown in (capsys.readouterr().out, page):
        assert all(WORDS[code] in shown for code in likely)
    assert re.findall(r"<text [^>]*>(\w+)<", page) == [*STANDARD, "II"]


def test_microvolts_get_no_statements_until_the_unit_is_given(tmp_path):
    path = write(tmp_path / "a.csv", 1000 * ecg())
    summary = ecgjax.annotate(path).summary
    assert (summary["statements"], "--unit=uV" in summary["warnings"][-1]) == (None, True)
    assert ecgjax.annotate(path, unit="uV").summary["statements"]


def test_other_recordings_are_no_standard_strips():
    for leads, seconds in ((STANDARD[:11], 10), (STANDARD, 600)):
        recording = records.from_array(np.zeros((seconds * 10, len(leads))), 10, leads=leads)
        assert not statements.is_standard_strip(recording)


def test_the_sheet_is_at_25_mm_a_second_and_10_a_millivolt():
    signal = np.zeros((1000, 8))
    signal[::100], signal[260, 0], signal[810, 7] = 0.5, 1.0, 2.0  # Of I, and of V6.
    drawn = sheet.layout(records.from_array(signal, 100, leads=["I", "II", *STANDARD[6:]]))
    for lead, second, millivolts in (("aVL", 2.6, 1.0), ("V6", 8.1, 2.0)):
        trace = drawn["traces"][STANDARD.index(lead)]
        x, y = min(
            np.array(re.findall(r"([\d.]+) ([\d.]+)", trace["path"]), float), key=lambda p: p[1]
        )
        assert (x - 10, trace["y"] - y) == pytest.approx((25 * second, 10 * millivolts))
