"""Pages are opened from file://, in Chromium or, with VIEWER_BROWSER=firefox, in Firefox."""

import numpy as np
import pytest

import ecgjax
from benchmarks.speed import browser
from ecgjax import records
from ecgjax.annotator import holter, recording_report
from tests.annotator.viewer.using import FS, IS_FIREFOX, SIGNAL


@pytest.fixture(scope="session")
def annotation(database):
    return ecgjax.annotate(database / "sim000.hea")


@pytest.fixture(scope="module")
def launched(tmp_path_factory):
    if not IS_FIREFOX and not browser.CHROMIUM:
        pytest.skip("needs chromium on PATH")
    downloads = tmp_path_factory.getbasetemp() / "downloads"
    with browser.firefox(downloads) if IS_FIREFOX else browser.chromium() as launched:
        yield launched


@pytest.fixture
def page(launched):
    """Fails the test if a script does, or if anything but the page itself is asked for."""
    with launched.new_context(offline=True) as context:
        faults = []
        context.on("weberror", lambda event: faults.append(event.error))
        context.on("request", lambda sent: sent.is_navigation_request() or faults.append(sent.url))
        yield context.new_page()
        assert not faults


@pytest.fixture
def show(page, annotation, tmp_path):
    """Opens the page of a labelling that no model made."""

    def show(result, signal=SIGNAL, leads=("II", "V1"), **changes):
        recording = records.from_array(signal, FS, leads=leads)
        rhythm = holter.Rhythm.of(
            result.beats, np.full(len(result.beats), "N"), result.unreadable, FS
        )
        summary = annotation.summary | {
            "leads": leads,
            "duration_s": len(signal) / FS,
            "counts": dict(zip(result.classes, result.chosen.sum(0).tolist(), strict=True)),
            "window_s": result.window_seconds,
            "ectopy": {},
            "unreadable": [{"start_s": 80, "stop_s": 89, "reason": "noise"}],
            "episodes": [{"rhythm": "AF", "start_s": 30.5, "end_s": 65.5}],
            "af_burden": 0.315,
        }
        recording_report.write(tmp_path / "a.html", recording, summary | changes, rhythm, result)
        browser.open_viewer(page, tmp_path / "a.html")

    return show
