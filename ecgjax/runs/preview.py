"""Some seconds of a dataset's first record, before and after filtering, for the report."""

import contextlib
import hashlib
import io

import numpy as np

from ecgjax import records
from ecgjax.config.fields import Preprocessing
from ecgjax.datasets import cache
from ecgjax.datasets.examples import Dataset
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError
from ecgjax.system import environment, files

_SECONDS = 6.0
_SETTLING_SECONDS = 10.0


def raw_and_filtered(dataset: Dataset, steps: Preprocessing) -> dict[str, tuple[np.ndarray, float]]:
    """Title -> trace and rate. Empty without recordings, or if nothing filters them."""
    if not dataset.paths:
        return {}
    try:
        recording = records.open_recording(
            dataset.paths[0], leads=steps.leads, fs=dataset.source_fs or None
        )
        size, margin = (round(s * recording.fs) for s in (_SECONDS, _SETTLING_SECONDS))
        start = min(margin, max(recording.length - size, 0) // 2)
        raw = recording.read(0, min(start + size + margin, recording.length))
    except (EcgjaxError, OSError):  # A file that has gone since must not cost the scores.
        return {}
    if not steps.filters and steps.fs == recording.fs:
        return {}
    ratio = steps.fs / recording.fs
    filtered = _filtered(raw, recording.fs, steps)[round(start * ratio) :][: round(size * ratio)]
    where = f"record {dataset.records[0]}, lead {recording.leads[0]}, from sample {start}"
    how = " and ".join(part["name"] for part in steps.filters) or "resampling"
    return {
        f"Raw at {recording.fs:g} Hz: {where}": (raw[start:][:size, 0], recording.fs),
        f"At {steps.fs:g} Hz, after {how}": (filtered, steps.fs),
    }


def _filtered(raw: np.ndarray, fs: float, steps: Preprocessing) -> np.ndarray:
    """The first lead. It is cached, as loading SciPy's filters takes longer than the report."""
    how = f"{fs} {cache.preprocessing_key(steps)}".encode()
    key = hashlib.sha256(raw.tobytes() + how).hexdigest()[:20]
    path = environment.local_cache() / "excerpts" / f"{key}.npy"
    with contextlib.suppress(OSError, ValueError, EOFError):
        return np.load(path)
    trace = pipeline.filtered(raw, fs, steps)[:, 0]
    np.save(stored := io.BytesIO(), trace)
    with contextlib.suppress(OSError, EcgjaxError):  # The cache may be read-only.
        files.write_bytes(path, stored.getvalue())
    return trace
