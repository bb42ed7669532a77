"""docs/large-data.md gives what the benchmark measured."""

import statistics

from ecgjax.system import files
from tests.support import ROOT


def test_the_page_has_the_stored_figures():
    page = (ROOT / "docs/large-data.md").read_text("utf-8")
    found = files.read_json(ROOT / "results/large_data.json")
    for build in (found["ptb_xl"], found["builds"]["2000"], found["builds"]["20000"]):
        starts = build["first"], build["second"]
        assert "".join(f"| {x['seconds']} | {x['peak_mb']} " for x in starts) in page
    assert f"in {found['splitting']['split_seconds']} s" in page
    for count in ("2000", "20000"):
        assert f"{found['training_memory'][count]['peak_mb']:,} MB" in page
    for turns in found["training_speed"]["strips_a_second"].values():
        assert f"| {statistics.median(turns):.0f} |" in page
