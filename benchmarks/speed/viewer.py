"""How large the page of a day's recording is, and how quickly it opens and answers in Chromium.

    python -m benchmarks.speed.viewer [PAGE]

Without a page, it annotates MIT-BIH's 48 records end to end. Each round starts a new browser.
"""

import statistics
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Page

from benchmarks.speed import annotating, browser
from benchmarks.speed.measuring import seconds_taken
from ecgjax.reports import text

_ROUNDS = 5
_KEYS = {"go to the end": "End", "find the previous V": "Shift+V", "relabel it": "1"}


def press(page: Page, key: str) -> None:
    page.keyboard.press(key)
    browser.wait_until_drawn(page)


def save(page: Page) -> None:
    with page.expect_download() as download:
        page.click("#save")
    download.value.path()


def one_round(path: Path) -> dict[str, float]:
    with browser.chromium() as chromium:
        page = chromium.new_page()
        seconds = {"open, until the trace is drawn": seconds_taken(browser.open_viewer, page, path)}
        seconds |= {name: seconds_taken(press, page, key) for name, key in _KEYS.items()}
        return seconds | {"save the table": seconds_taken(save, page)}


def page_of_a_day(folder: str) -> Path:
    day = annotating.write_days(Path(folder, "day"), 1)
    annotating.annotate(day)
    return day.with_suffix(".html")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(sys.argv[1]) if sys.argv[1:] else page_of_a_day(scratch)
        print(f"{path.name} has {path.stat().st_size / 1e6:.1f} MB.\n")
        rounds = [one_round(path) for _ in range(_ROUNDS)]
    rows = [[job, f"{statistics.median(each[job] for each in rounds):.2f}"] for job in rounds[0]]
    print(text.markdown([["job", f"seconds, median of {_ROUNDS}"], *rows]))


if __name__ == "__main__":
    main()
