"""Remakes annotate.png from a simulated patient: python -m docs.screenshot"""

import tempfile
from pathlib import Path

import ecgjax
from benchmarks.speed import browser


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, browser.chromium() as chromium:
        ward = ecgjax.simulate(Path(scratch, "ward"), patients=1, minutes=30, seed=1)
        ward.joinpath("sim000.hea").rename(record := ward / "simulated.hea")
        page = chromium.new_page(viewport={"width": 1400, "height": 820})
        browser.open_viewer(page, ecgjax.annotate(record).save(scratch))
        for _ in range(40):
            page.keyboard.press("v")
        browser.wait_until_drawn(page)
        page.screenshot(path=Path(__file__).with_name("annotate.png"))


if __name__ == "__main__":
    main()
