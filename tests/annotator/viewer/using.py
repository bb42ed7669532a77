"""A labelling that no model made, and what a person does on its page."""

import os

import numpy as np

from benchmarks.speed import browser
from ecgjax.annotator.labelling import Labelling
from ecgjax.qrs.quality import Stretch
from ecgjax.synthesis.simulator import simulate_patient

# Playwright gives Firefox no double-click, and sees neither its downloads nor its file chooser.
IS_FIREFOX = os.environ.get("VIEWER_BROWSER") == "firefox"
FS = 250
SIGNAL = simulate_patient(1, 120, FS).signal
SECONDS = np.array([*range(1, 80), *range(90, 100), *range(102, 120)])  # Of the beats.
EPISODES = [
    {"rhythm": name, "start_s": start, "end_s": end}
    for name, start, end in [
        ("SVT", 4.5, 8.5),
        ("VF", 12.2, 12.8),
        ("AF", 30.5, 65.5),
        ("VF", 99.2, 101.8),
    ]
]


def labelling(samples, chosen, classes="NSVFQ", window=None):
    chosen = np.asarray(chosen, bool).reshape(-1, len(classes))
    beats = SECONDS * FS if window else samples
    unreadable = [Stretch(80 * FS, 89 * FS, "noise")]
    odds = np.where(chosen, 0.96, 0.01)
    return Labelling(samples, odds, chosen, tuple(classes), beats, unreadable, window)


def beats():
    """N but for an S at 20 s, a V at 10, 50 and 110 s, a Q at 70 s, and an unsure N at 40 s."""
    labels = [{20: 1, 10: 2, 50: 2, 110: 2, 70: 4}.get(second, 0) for second in SECONDS]
    result = labelling(SECONDS * FS, np.eye(5)[labels])
    result.probabilities[SECONDS == 40] = 0.6, 0.4, 0, 0, 0
    return result


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    browser.wait_until_drawn(page)
    return page.inner_text("#status")


def go_to(page, time):
    page.fill("#time", str(time))
    return press(page, "Enter")


def double_click(page, x, y):
    page.dblclick("#paper", position={"x": x, "y": y})
    if IS_FIREFOX:
        box = page.locator("#paper").bounding_box()
        place = {"clientX": box["x"] + x, "clientY": box["y"] + y}
        page.dispatch_event("#paper canvas", "dblclick", place)


def save(page, folder):
    if IS_FIREFOX:
        page.keyboard.press("Control+s")
        return _arrived(page, folder)
    with page.expect_download() as download:
        page.keyboard.press("Control+s")
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def _arrived(page, folder):
    downloads = next(up / "downloads" for up in folder.parents if (up / "downloads").exists())
    for _ in range(100):
        page.wait_for_timeout(200)
        for path in downloads.glob("*.csv"):
            if path.stat().st_size:
                return path.replace(folder / path.name)
    raise TimeoutError("Nothing was downloaded.")


def load(page, path):
    page.evaluate("byId('status').replaceChildren()")  # Of the last notice.
    if IS_FIREFOX:
        page.set_input_files("#file", path)
    else:
        with page.expect_file_chooser() as chooser:
            page.click("#load")
        chooser.value.set_files(path)
    page.wait_for_selector("#status b")
    return press(page)


def warns_on_reload(page):
    asked = []

    def accept(dialog):
        asked.append(dialog.type)
        dialog.accept()

    page.on("dialog", accept)
    page.reload()
    page.remove_listener("dialog", accept)
    browser.wait_until_drawn(page)
    return asked == ["beforeunload"]
