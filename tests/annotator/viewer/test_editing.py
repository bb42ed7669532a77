"""Corrections in the viewer: their history, their file, and the episodes."""

import itertools

import numpy as np
import pytest

import ecgjax
from benchmarks.speed import browser
from ecgjax import records
from ecgjax.records.episodes import Episode, read_episodes, write_rhythm
from tests.annotator.viewer.using import (
    EPISODES,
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
    warns_on_reload,
)
from tests.support import read_csv


def counts(page):
    """Those beside Find."""
    buttons = page.locator("#finders button:last-child:visible").all_inner_texts()
    return {name: int(number) for name, number, *_ in map(str.split, buttons)}


def mark(page, time, rhythm):
    go_to(page, time)
    page.select_option("#rhythm", rhythm)
    return press(page)


def test_no_edit_is_lost_silently(page, show, tmp_path):
    show(beats())
    press(page, "v", "Shift+ArrowRight", "Shift+ArrowRight", "2")
    assert page.inner_text("#edits") == "1 edit, not saved"
    assert warns_on_reload(page)
    assert "S 4 of 4" in press(page, "s")
    assert "restored" in page.inner_text("#edits")

    page.on("dialog", lambda dialog: dialog.accept())
    show(labelling(SECONDS * FS, np.eye(5)[0 * SECONDS]))
    assert "1 unsaved edit of another labelling" in page.inner_text("#edits")
    show(beats())

    other = page.context.new_page()
    browser.open_viewer(other, tmp_path / "a.html")
    press(other, "v", "Delete")
    page.wait_for_function("() => Object.values(localStorage).join().includes('null]')")
    assert len(read_csv(save(page, tmp_path))) == len(SECONDS) - 1

    page.add_init_script("Storage.prototype.setItem = () => { throw new Error('full'); }")
    page.reload()
    press(page)
    page.click("#undo")
    assert "keeps no copy" in page.inner_text("#edits")


def test_undo_all_is_one_step_and_loses_nothing(page, show):
    show(beats())
    press(page, *["ArrowRight", "4"] * 5)
    page.click("#undo-all")
    assert "F" not in counts(page)
    page.reload()
    press(page)
    page.click("#redo")
    press(page, "ArrowRight", "4")
    assert (counts(page)["F"], page.inner_text("#edits")) == (6, "6 edits, not saved")

    page.click("#undo-all")
    press(page, "4")  # With no Redo first.
    assert (counts(page)["F"], page.inner_text("#edits")) == (1, "1 edit, not saved")
    press(page, "Control+z", "Control+z")
    assert counts(page)["F"] == 6
    press(page, "Control+z")
    assert counts(page)["F"] == 5


def test_edits_that_the_first_viewer_kept_are_restored(page, show):
    show(beats())
    copy = '{"steps":[[[250,[3]]],[[500,null]]],"undone":[[[1000,[3]]],[[750,[3]]]],"saved":"[]"}'
    page.evaluate("(x) => localStorage.setItem(`ecgjax:sim000:120:${data.fingerprint}`, x)", copy)
    page.reload()
    press(page)
    assert page.inner_text("#edits") == "2 edits restored from your last visit, not saved"
    assert "0:00:03.000 · F 2 of 2 · 2000 ms" in press(page, "Control+y")


def test_a_download_is_not_called_saved_until_the_user_says_so(page, show, tmp_path):
    show(beats())
    press(page, "v", "1")
    save(page, tmp_path).unlink()  # To the page, the same as a refusal.
    assert "saved" not in page.inner_text("header")
    assert warns_on_reload(page)

    save(page, tmp_path)
    press(page, "2")
    assert page.is_hidden("#arrived")  # That file lacks this edit.
    save(page, tmp_path)
    page.click("#arrived")
    assert page.inner_text("#edits") == "2 edits, saved"
    assert not warns_on_reload(page)


def test_a_beat_added_where_none_can_be_counted_makes_no_pause(page, show):
    show(beats(), episodes=[{"rhythm": "VF", "start_s": 99.2, "end_s": 101.8}])
    for time in (99.5, 81, 88, 84):
        go_to(page, time)
        page.keyboard.press("a")
        page.get_by_text("added by you").wait_for()
        assert "bpm" not in press(page)
        assert "Pause" not in counts(page)


def test_a_double_click_past_the_end_adds_nothing(page, show):
    show(labelling(np.array([FS, 2 * FS]), np.eye(5)[[0, 0]]), SIGNAL[: 5 * FS])
    width = page.locator("#paper").bounding_box()["width"]  # Holds 9 s.
    for second in (4, 7, 3):
        double_click(page, width * second / 9, 60)
    page.get_by_text("N 3 of").wait_for()
    assert "N 3 of 4" in press(page)


def test_a_class_that_the_model_never_gave_gets_a_lane(page, show):
    show(labelling(SECONDS * FS, np.eye(5)[0 * SECONDS]))
    for time, key in ((20, "4"), (60, "5")):
        go_to(page, time)
        press(page, key)
    width = page.locator("#overview").bounding_box()["width"]
    for time, lane, name in ((20, 2, "F"), (60, 3, "Q")):
        x = 72 + (width - 72) * (time + 0.3) / 120
        page.click("#overview", position={"x": x, "y": 79 + 18 * lane})
        assert f"{name} 1 of 1" in press(page)


def test_an_episode_shows_its_end_and_mean_rate(page, show):
    show(beats(), episodes=[{"rhythm": "AF", "start_s": 95.5, "end_s": 105.5}])
    # Seven intervals from 96 s to 105 s.
    assert "10.0 s from 0:01:35.5 to 0:01:45.5, mean 47 bpm" in press(page, "e")
    page.get_by_text("Each episode").click()
    cells = page.locator("#episodes td").all_inner_texts()
    assert cells == ["AF", "0:01:35", "0:01:45", "10.0 s", "47"]


def test_corrected_episodes_are_saved_scored_and_loaded(page, show, tmp_path):
    show(beats(), episodes=EPISODES)
    assert "VT (ventricular tachycardia), 4.0 s" in mark(page, 6, "VT")
    assert "VF" not in mark(page, 12.5, "none")
    for time, key in ((35.5, "["), (69, "]"), (3.5, "["), (101.5, "]")):
        go_to(page, time)
        assert "marked by you" in press(page, key)
    go_to(page, 50)
    press(page, "Shift+ArrowRight", "Shift+ArrowRight")
    page.select_option("#rhythm", "SVT")
    go_to(page, 999)
    press(page, "]", "Control+z")
    table = save(page, tmp_path)

    saved = records.read_annotations(table)
    assert saved.beats.tolist() == (SECONDS * FS).tolist()
    assert read_episodes(saved, 120) == [
        ("VT", 3.5, 8.5),
        ("AF", 35.5, 50),
        ("SVT", 50, 52.004),
        ("AF", 52.004, 69.004),
        ("VF", 99.2, 101.504),
    ]
    marks = [Episode("AF", 35.5, 50)]
    write_rhythm(tmp_path / "x.rhythm", marks, [], FS, len(SIGNAL))
    af = ecgjax.score(table, tmp_path / "x.rhythm")["gross"]["episodes"]["AF"]
    assert af["duration"]["sensitivity"] == pytest.approx(14.5 / 31.5)

    written = table.read_text()
    page.click("#undo-all")
    assert "0 deleted, with its episodes" in load(page, table)
    assert save(page, tmp_path).read_text() == written


def test_marking_agrees_with_marking_second_by_second(page, show):
    show(beats())
    rng, seconds, marks = np.random.default_rng(0), np.full(40, None), []
    for _ in range(60):
        time, name = int(rng.integers(34)), rng.choice(["AF", "VT", None])
        marks.append({"time": time, "end": time + int(rng.integers(1, 6)), "name": name})
        seconds[time : marks[-1]["end"]] = name
    found = page.evaluate("(marks) => marks.reduce(marked, [])", marks)
    edges = np.flatnonzero(seconds != np.roll(seconds, 1)).tolist()
    expected = [(seconds[a], a, b) for a, b in itertools.pairwise(edges) if seconds[a]]
    assert [(each["name"], each["time"], each["end"]) for each in found] == expected


def test_a_saved_table_is_loaded_back_as_a_spreadsheet_leaves_it(page, show, tmp_path):
    show(beats())
    press(page, "v", "1", "v", "Delete")
    go_to(page, 100.5)
    page.keyboard.press("a")
    page.get_by_text("added by you").wait_for()
    written = save(page, tmp_path).read_text()
    page.click("#undo-all")
    press(page, "s", "4")

    european = written.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    times_only = "\n".join(line.partition(",")[2] for line in written.lower().splitlines())
    for content in (
        written.encode(),
        f"Ward 3\r\n\r\n{european};;;\r\n".encode("utf-8-sig"),
        written.replace(",", "\t").encode("utf-16"),
        times_only.encode(),
    ):
        (tmp_path / "x.csv").write_bytes(content)
        assert "1 relabelled, 1 added and 1 deleted." in load(page, tmp_path / "x.csv")
        assert page.inner_text("#edits") == "1 edit, saved"
        assert save(page, tmp_path).read_text() == written
        press(page, "Control+z")
        assert counts(page)["F"] == 1  # The edit that the table replaced.


def test_a_wrong_table_is_refused_and_changes_nothing(page, show, tmp_path):
    show(beats())
    press(page, "v", "1")
    for text, cause in {
        "": "it needs the columns",
        "sample,label\n250,N\n500,X": 'on line 3, the label "X" is none of N, S, V, F, Q.',
        "sample,label\n30000,N": "on line 2, it lies past the end",
        "sample,label\n-5,N": "on line 2, a row needs a sample",
        "sample,time_s,label\n3600,10.0,N": "on line 2, the sample and the time differ at 250 Hz",
        "sample,label\n250,N\n250,V": "on line 3, this beat has two labels",
        "sample,label,aux_note\n250,+,(B": 'on line 2, the note "(B" is none of',
    }.items():
        (tmp_path / "x.csv").write_text(text)
        assert f"x.csv was not loaded: {cause}" in load(page, tmp_path / "x.csv")
        assert page.inner_text("#edits") == "1 edit, not saved"
    (tmp_path / "x.csv").write_text("sample,label\n251,N")
    assert "is it this recording's?" in load(page, tmp_path / "x.csv")
