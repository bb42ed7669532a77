"""The page of a recording, used in a browser as a person would use it."""

import shutil

import numpy as np
import pytest

import ecgjax
from benchmarks.speed import browser
from ecgjax import records
from ecgjax.annotator import packing
from tests.annotator.viewer.using import (
    FS,
    SECONDS,
    SIGNAL,
    beats,
    double_click,
    go_to,
    labelling,
    load,
    press,
    save,
)
from tests.support import read_csv, tiny_config


def test_keys_buttons_and_the_overview_find_things(page, show):
    show(beats())
    assert "31.5%" in page.inner_text("aside")
    for key, expected in [
        ("v", "0:00:10.000 · V 1 of 3 · 1000 ms"),
        ("s", "0:00:20.000 · S 1 of 1"),
        ("e", "0:00:30.500 · no beat here · AF"),
        ("d", "model: N 0.60, S 0.40 · doubtful"),
        ("d", "0:01:10.000 · Q 1 of 1"),
        ("Shift+V", "0:00:50.000 · V 2 of 3"),
        ("u", "unreadable: noise, 9.0 s"),
        ("p", "3000 ms"),  # Not the 11 s across the noise.
        ("ArrowLeft", "0:01:39.000"),
    ]:
        assert expected in press(page, key)
    page.get_by_title("Next V").click()
    assert "V 3 of 3" in press(page)
    page.locator("aside .link").first.click()
    assert "0:00:30.500" in press(page)
    assert "0:01:05.000" in go_to(page, "1:05")
    width = page.locator("#overview").bounding_box()["width"]
    page.click("#overview", position={"x": 72 + (width - 72) * 50.2 / 120, "y": 97})  # V's lane.
    assert "V 2 of 3" in press(page)


def test_corrections_reach_score_annotate_and_training(page, annotation, database, tmp_path):
    browser.open_viewer(page, annotation.save(tmp_path / "model"))
    model_table = tmp_path / "model/sim000.beats.csv"
    as_numbers = [
        np.genfromtxt(path, delimiter=",") for path in (save(page, tmp_path), model_table)
    ]
    np.testing.assert_allclose(*as_numbers, atol=1.1e-4)

    samples, labels = annotation.samples.tolist(), annotation.labels.tolist()
    normal, lost = np.flatnonzero(annotation.labels == "N")[[3, 9]]
    go_to(page, samples[normal] / 360)
    press(page, "2", "3", "4", "Control+z", "Control+z", "Control+y")
    go_to(page, samples[lost] / 360)
    press(page, "Delete")
    go_to(page, round((samples[20] + samples[21]) / 720, 2))
    press(page, "a")
    assert "added by you" in press(page, "5")
    press(page, "Shift+ArrowRight")
    page.select_option("#rhythm", "VT")
    ward = shutil.copytree(database, tmp_path / "ward")
    table = save(page, ward)

    expected = dict(zip(samples, labels, strict=True)) | {samples[normal]: "V"}
    del expected[samples[lost]]
    saved = {int(row["sample"]): row["label"] for row in read_csv(table) if not row["aux_note"]}
    (added,) = saved.keys() - expected.keys()
    assert abs(added - (samples[20] + samples[21]) / 2) < 0.06 * 360
    assert list(saved.items()) == sorted((expected | {added: "Q"}).items())

    gross = ecgjax.score(table, tmp_path / "model/sim000.pred")["gross"]
    assert gross["qrs"]["sensitivity"] == pytest.approx(1 - 1 / len(samples))
    assert gross["V"]["sensitivity"] == pytest.approx(1 - 1 / (labels.count("V") + 1))
    assert ecgjax.annotate(ward / "sim000.hea", beats=table).samples.tolist() == list(saved)
    for header in ward.glob("sim00[1-9].hea"):
        shutil.copy(header.with_suffix(".atr"), header.with_suffix(".beats.csv"))
    config = tiny_config(ward, data__annotator="beats.csv")
    loaded = {
        sample: "NSVFQ"[label]
        for part in ecgjax.load_data(config).values()
        for record, sample, label in zip(part["record"], part["sample"], part["label"], strict=True)
        if record.endswith("sim000")
    }
    assert loaded.items() <= saved.items()
    assert loaded.keys() >= {added, samples[normal]}


def test_a_beat_is_added_on_the_peak_that_was_clicked(page, show):
    signal = np.zeros((30 * FS, 1))
    signal[FS // 2 :: FS] = -1
    show(labelling(np.zeros(0, int), []), signal, ("II",))
    width = page.locator("#paper").bounding_box()["width"]  # Holds 9 s.
    double_click(page, width * 2.53 / 9, 60)
    page.get_by_text("0:00:02.500 · N 1 of 1").wait_for()
    press(page)
    ink_at = """(x) => byId("paper").firstChild.getContext("2d").getImageData(x - 2, 30, 5, 130)
        .data.filter((value, i) => i % 4 === 0 && value < 140).length"""
    assert (
        page.evaluate(ink_at, width * 4.5 / 9) > 40 > 15 > page.evaluate(ink_at, width * 4 / 9) > 0
    )


@pytest.mark.parametrize(
    ("unit", "most", "factor"), [(1, 10**6, 1), (1e-3, 10**6, 1), (4e3, 100, 2)]
)
def test_the_browser_unpacks_the_signal(page, show, monkeypatch, unit, most, factor):
    monkeypatch.setattr(packing, "BLOCK_POINTS", 999)
    monkeypatch.setattr(packing, "_MOST_VALUES", most)
    signal = np.column_stack([SIGNAL + 300, np.zeros(len(SIGNAL))]) * unit
    signal[900:2100, 0], signal[5000, 1], signal[7000:7010, 1] = np.nan, np.inf, -500 * unit
    show(beats(), signal, ("a", "b", "flat"))
    read = "async () => (await new Trace(data.trace).read(-1, 999)).leads.map((x) => x.join())"
    found = np.array([lead.split(",") for lead in page.evaluate(read)], float).T
    expected = signal.reshape(-1, factor, 3).mean(1)[:, : 3 if factor == 1 else 2]
    np.testing.assert_allclose(
        found, np.where(np.isinf(expected), np.nan, expected), atol=unit / 150
    )
    assert ("only the first 2 of the 3 leads" in page.inner_text("aside")) == (factor > 1)


def test_users_text_stays_text(page, show, tmp_path):
    markup = "</script><img src=x onerror=fail()><!--"
    classes = (markup, 'a, "b" c', "=1+1")
    result = labelling(SECONDS * FS, np.eye(3)[0 * SECONDS], classes)
    show(result, leads=(markup, "é"), name=markup, warnings=[markup])
    assert markup in press(page, "ArrowRight")
    press(page, "2", "ArrowRight", "3")
    assert (page.inner_text("h1"), page.locator("img").count()) == (markup, 0)
    table = save(page, tmp_path)
    assert [row["label"] for row in read_csv(table)[:3]] == ['a, "b" c', "'=1+1", markup]
    found = records.read_annotations(table).classes(dict.fromkeys(classes, ""))
    assert found[:3].tolist() == [1, 2, 0]
    assert "2 relabelled, 0 added and 0 deleted" in load(page, table)


def test_windows_take_several_labels_and_are_not_deleted(page, show, annotation, tmp_path):
    result = labelling(np.array([0, 60 * FS]), [[1, 0, 1], [0, 0, 0]], ("AF", "PVC", "old MI"), 60)
    show(result, model=annotation.summary["model"] | {"multi_label": True})
    assert "AF 1 of 1, old MI 1 of 1" in press(page, "o")
    press(page, "1", "2", "Delete")
    assert "no label" in go_to(page, 100)
    press(page, "1")
    table = save(page, tmp_path)
    assert [row["label"] for row in read_csv(table)] == ["PVC|old MI", "AF"]
    assert "2 relabelled" in load(page, table)
    table.write_text("sample,label\n0,AF\n")
    assert "not this page's windows" in load(page, table)
