"""Training and scoring on data that stays on disk."""

import numpy as np
import pytest

import ecgjax
from ecgjax.datasets import array_checks, lazy
from tests.datasets.strips import strip, strip_config, write_strips
from tests.jobs import linear  # noqa: F401

MODEL = {"model": {"name": "one_layer"}, "train__epochs": 1, "train__batch_size": 4}


@pytest.mark.parametrize("kind", ["ward", "ward.npz"])
def test_a_streamed_run_reads_batches_alone_and_equals_one_in_memory(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("ecgjax.reports.run_report.draw", lambda *arguments: {})
    monkeypatch.setattr("ecgjax.training.predict._CPU_VALUES_PER_BATCH", 8 * strip(0).size)
    write_strips(tmp_path / "ward", 120, r01=0 * strip(1))
    number = np.arange(120)
    signal = [strip(n) * (n != 1) for n in number]
    np.savez(tmp_path / "ward.npz", signal=signal, label=number % 2, patient=number // 2)
    ecgjax.train(strip_config(tmp_path / kind, **MODEL), tmp_path / "held")

    monkeypatch.setattr(array_checks, "_SMALL_BYTES", 0)
    monkeypatch.setattr(lazy, "_VALUES_PER_PIECE", 8 * strip(0).size)
    sizes, rows = [], lazy.LazyArray._rows
    monkeypatch.setattr(lazy.LazyArray, "_rows", lambda x, at: sizes.append(len(at)) or rows(x, at))
    ecgjax.train(strip_config(tmp_path / kind, **MODEL, train__memory_mb=0), tmp_path / "streamed")
    ecgjax.evaluate(tmp_path / "streamed", out=tmp_path / "again")
    assert max(sizes) == 64  # The sample by which amplitudes are compared.
    found = {(tmp_path / x / "predictions.csv").read_bytes() for x in ("held", "streamed", "again")}
    assert len(found) == 1
    assert "of ward with no signal" in (tmp_path / "streamed/report.html").read_text("utf-8")
