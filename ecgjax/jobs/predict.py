"""Recordings to one table, with a probability for each label."""

import collections
import dataclasses
import functools
import io
import logging
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from etils import epath
from tqdm import tqdm

from ecgjax import records
from ecgjax.config import checking
from ecgjax.datasets.sources.catalogue import DATABASES
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError
from ecgjax.inference import batching, mending
from ecgjax.inference.saved_model import SHIPPED_12_LEAD, SavedModel, load_model
from ecgjax.records import collecting
from ecgjax.runs import averaging
from ecgjax.system import files, threads

Models = SavedModel | files.PathLike | Sequence[SavedModel | files.PathLike] | None
Row = tuple[str, np.ndarray]

_FILES_NAMED = 5  # For each kind of warning. Every failure is named.
_TABLES = {name for database in DATABASES.values() for name in database.extra_files}

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """What `ecgjax.predict` returns."""

    records: tuple[str, ...] = dataclasses.field(repr=False)
    classes: tuple[str, ...]
    probabilities: np.ndarray = dataclasses.field(repr=False)
    failed: dict[str, str]


def predict(
    inputs: files.PathLike | Iterable[files.PathLike],
    out: files.PathLike | None = None,
    *,
    model: Models = None,
    save_model: files.PathLike | None = None,
    fs: float | None = None,
    unit: str = "",
    lead_names: str | Sequence[str] = (),
    embeddings: files.PathLike | None = None,
) -> Table:
    """Gives each recording a probability for each label. See docs/predicting.md.

    Args:
        inputs: Files and folders, or one of them.
        out: A CSV file to write the table to.
        model: A run of strips or a loaded model, or several to average. By default it is the
            shipped 12-lead model.
        save_model: A folder in which to save the models' average as one model.
        fs: The sampling rate in Hz, for files that state none.
        unit: That of files that state none, such as "uV".
        lead_names: The leads in order, for files that do not name them.
        embeddings: A .npy file for what the model's last layer is given, a row for each record.

    Returns:
        An object with `records`, their names; `classes`; `probabilities`, [records, classes]; and
        `failed`, the cause for each path that has no row.

    Raises:
        EcgjaxError: No recording could be scored.

    Example:
        >>> import numpy as np
        >>> import ecgjax
        >>> two_leads = ecgjax.read("ward/sim000.hea").signal[:3600]
        >>> np.save("made_up.npy", np.tile(two_leads, 4))
        >>> table = ecgjax.predict("made_up.npy", fs=360, lead_names="I,II,V1,V2,V3,V4,V5,V6")
        >>> table.records, "AFIB" in table.classes, table.failed
        (('made_up',), True, {})
    """
    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    models = _models(model, save_model)
    failed: dict[str, str] = {}
    names = checking.coerce(tuple[str, ...], lead_names, "lead_names")
    rows = list(_rows(given, out, models, failed, embeddings, fs=fs, unit=unit, names=names))
    if out is not None:
        _write(out, models[0].classes, rows)
    probabilities = np.array([row for _, row in rows]).reshape(len(rows), len(models[0].classes))
    return Table(tuple(name for name, _ in rows), models[0].classes, probabilities, failed)


def write_table(
    inputs: Sequence[files.PathLike],
    out: files.PathLike | None,
    *,
    model: Models,
    save_model: files.PathLike | None,
    fs: float | None,
    unit: str,
    lead_names: Sequence[str],
    embeddings: files.PathLike | None = None,
) -> dict[str, str]:
    """As `predict`, but it keeps no row in memory. Returns the failures."""
    if out is None and save_model:  # Models of beats can be averaged too.
        averaging.save(_named(model), save_model)
    failed: dict[str, str] = {}
    if out is not None:
        models = _models(model, save_model)
        rows = _rows(inputs, out, models, failed, embeddings, fs=fs, unit=unit, names=lead_names)
        _write(out, models[0].classes, rows)
        log.info("Table: %s", out)
    return failed


def _named(model: Models) -> list[SavedModel | files.PathLike]:
    if isinstance(model, SavedModel | str | os.PathLike):
        return [model]
    return list(model or [SHIPPED_12_LEAD])


def _models(model: Models, save_model: files.PathLike | None) -> list[SavedModel]:
    named = _named(model)
    models = [each if isinstance(each, SavedModel) else load_model(each) for each in named]
    for name, each in zip(map(averaging.title, named), models, strict=True):
        if each.from_arrays:
            raise EcgjaxError(
                f"{name} was trained on arrays, so how to cut its examples from a recording is not "
                "known. Prepare them as for training, and call ecgjax.load_model(RUN).predict."
            )
        if not pipeline.strip_seconds(each.preprocessing):
            raise EcgjaxError(f"{name} labels beats, not recordings. Use `ecgjax annotate`.")
    averaging.require_same_labels(named, models)
    if save_model:
        averaging.save(named, save_model)
    return models


def _write(out: files.PathLike, classes: Sequence[str], rows: Iterable[Row]) -> None:
    # Six digits, not six decimals: a rare label's small probabilities still rank the records.
    lines = ((name, *map("{:.6g}".format, row.tolist())) for name, row in rows)
    files.write_csv(out, ["record", *classes], lines)


def _opened(options: dict[str, Any], path: str, model: SavedModel) -> records.Recording:
    recording = mending.open_for(path, model.preprocessing.leads, **options)
    # A model that was trained on raw counts expects them.
    return mending.mended(recording, in_millivolts=not records.unit_doubt(model.amplitude or 1.0))


def _paths(
    inputs: Sequence[files.PathLike], out: files.PathLike | None, failed: dict[str, str]
) -> list[str]:
    paths, problems = collecting.collect(inputs, tables=_TABLES)
    failed |= problems
    if out is None:
        return paths
    if (table := epath.Path(out)).is_dir():
        raise EcgjaxError(f"{out} is a folder. Name a file, as in --out={table / 'table.csv'}.")
    target = os.path.realpath(out)
    same = [p for p in paths if p.endswith(table.name) and os.path.realpath(p) == target]
    if same and table.exists():
        with table.open("rb") as file:
            if not file.read(7) == b"record,":
                raise EcgjaxError(
                    f"{out} is among the inputs, and would be lost. Use another --out."
                )
    return [path for path in paths if path not in same]


def _rows(
    inputs: Sequence[files.PathLike],
    out: files.PathLike | None,
    models: Sequence[SavedModel],
    failed: dict[str, str],
    embeddings: files.PathLike | None,
    **options: Any,
) -> Iterator[Row]:
    """Adds to `failed` as it goes, and writes `embeddings` at the end."""
    if embeddings and not os.fspath(embeddings).lower().endswith(".npy"):
        raise EcgjaxError(f"Embeddings are written as a .npy file, so {embeddings} must end so.")
    if not embeddings:
        models[0].require_target()
    if options["unit"]:
        records.unit_scale(options["unit"])  # A mistyped one is told once, not for every file.
    paths = _paths(inputs, out, failed)
    if embeddings and os.path.realpath(embeddings) in map(os.path.realpath, paths):
        raise EcgjaxError(
            f"{embeddings} is among the inputs, and would be lost. Name another file."
        )
    for problem in failed.values() if paths else ():
        _warn(f"Left out: {problem}")
    opened, vectors = functools.partial(_opened, options), []
    outcomes = batching.predict_each(models, paths, opened, embed=bool(embeddings))
    warned: dict[str, int] = collections.defaultdict(int)
    scored, is_quiet = 0, len(paths) < 2 or not log.isEnabledFor(logging.INFO)
    interval = 0.1 if sys.stderr.isatty() else 10.0
    bar = tqdm(outcomes, total=len(paths), unit=" records", disable=is_quiet, mininterval=interval)
    with threads.serial_blas(), bar:
        for (path, probabilities, notes, vector), name in zip(
            bar, collecting.distinct_names(paths), strict=True
        ):
            if probabilities is None:
                failed[path] = _about(path, notes[0])
                if len(paths) > 1:
                    _warn(f"Left out: {failed[path]}")
                continue
            for note in notes:
                warned[kind := _kind(path, note)] += 1
                if warned[kind] <= _FILES_NAMED:
                    _warn(f"Warning: {_about(path, note)}")
            scored += 1
            vectors += [vector] if embeddings else []
            yield name, probabilities
    for kind, count in warned.items():
        if count > _FILES_NAMED:
            log.warning("Warning, for %s files in all: %s", f"{count:,}", kind)
    if failed and not scored:
        raise EcgjaxError(f"No recording could be scored. {next(iter(failed.values()))}")
    if embeddings:
        np.save(stored := io.BytesIO(), np.array(vectors, np.float32))
        files.write_bytes(epath.Path(embeddings), stored.getvalue())
    log.info("Scored %s of %s recordings.", f"{scored:,}", f"{len(paths):,}")


def _about(path: str, sentence: str) -> str:
    sentence = sentence.replace("--config.data.lead_names", "--lead-names")
    return sentence if path in sentence else f"{path}: {sentence}"


def _kind(path: str, note: str) -> str:
    """The note without what is particular to one file."""
    note = note.replace(path, "a file").replace(os.path.basename(path), "a file")
    return re.sub(r"(?<![\w=])\d[\d,.]*(?=%| mV,| s\b| samples)", "…", note)


def _warn(message: str) -> None:
    with tqdm.external_write_mode(file=sys.stderr):
        log.warning("%s", message)
