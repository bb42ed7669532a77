"""Reads back the scored examples of a run or an evaluation, of this release or an earlier one."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from etils import epath

from ecgjax.errors import EcgjaxError
from ecgjax.evaluation.paired import ScoredRun
from ecgjax.runs import predictions_file
from ecgjax.system import environment, files

# Of metrics.json. Format 2 added the patients, the averages, and several labels an example.
# Format 3 added AUPRC, calibration, each class's intervals, groups, and the data's fingerprint.
FORMAT_VERSION = 3


def databases_of(dataset: str, records: Iterable[str]) -> str:
    """Those of a joined dataset that the records are from.

    >>> databases_of("mitdb+svdb", ["mitdb/100"])
    'mitdb'
    """
    present = {record.partition("/")[0] for record in records} if "+" in dataset else set()
    return "+".join(name for name in dataset.split("+") if name in present) or dataset


def read_metrics(folder: epath.Path) -> dict[str, Any]:
    """Its metrics.json, or nothing where only the predictions were kept."""
    if not (folder / predictions_file.NAME).exists():
        raise EcgjaxError(
            f"{folder} holds no {predictions_file.NAME}. Name the directory of a finished run, "
            "or one that `ecgjax evaluate` wrote."
        )
    if not (path := folder / "metrics.json").exists():
        return {}
    metrics = files.read_json(path)
    files.check_format(path, metrics, FORMAT_VERSION)
    return metrics


def read(folder: epath.Path, metrics: Mapping[str, Any], seed: int = 0) -> ScoredRun:
    model = {} if metrics else _json_if_any(folder / "model" / "model.json")
    dataset = metrics.get("dataset") or model.get("provenance", {}).get("dataset", "")
    multi_label = bool(metrics.get("multi_label") or model.get("thresholds"))
    target = metrics.get("target") or (model["classes"][0] if model.get("is_number") else "")
    predictions = predictions_file.read(path := folder / predictions_file.NAME, multi_label, target)
    records, record = predictions.by_record
    names = records.tolist()
    notes: list[str] = []
    if "patients" in metrics:
        patients = metrics["patients"]
    else:
        data = _json_if_any(folder / "config.json").get("data", {})
        patients, notes = _find_patients(names, dataset, data)
    is_listed = patients is None or patients.keys() >= set(names)
    if not is_listed or metrics.get("examples", len(predictions)) != len(predictions):
        raise EcgjaxError(
            f"{path} does not fit the metrics.json beside it. `ecgjax evaluate` scores the run "
            "again."
        )
    # A run that joins a second database for training still has the first one's test records.
    is_prefixed = "+" in dataset and len({name.partition("/")[0] for name in names}) == 1
    bare = {name: name.split("/", 1)[-1] if is_prefixed else name for name in names}
    predictions = dataclasses.replace(
        predictions,
        record=np.array(list(bare.values()))[record],
        patients=patients and {bare[name]: patients[name] for name in names},
    )
    return ScoredRun(predictions, seed, tuple(notes))


def _json_if_any(path: epath.Path) -> dict[str, Any]:
    return files.read_json(path) if path.exists() else {}


def _find_patients(
    names: Sequence[str], dataset: str, data: Mapping[str, Any]
) -> tuple[dict[str, str] | None, list[str]]:
    """Format 1 stores no patients, so they are found as they were then: in names and headers."""
    from ecgjax import records
    from ecgjax.datasets.sources.catalogue import DATABASES, Database

    patients, unsure = {}, set()
    folders = {Path(f).expanduser().resolve().name: f for f in data.get("databases", ())}
    for name in names:
        title, bare = name.split("/", 1) if "+" in dataset and "/" in name else (dataset, name)
        if (database := DATABASES.get(title, Database(title))).tables:
            return None, []
        roots = (Path(), environment.data_folder() or Path())
        headers = (root / Path(folders.get(title, title)).expanduser() for root in roots)
        header = next((h for each in headers if (h := each / f"{bare}.hea").is_file()), None)
        if found := data.get("patient_pattern") and re.search(data["patient_pattern"], bare):
            patient = found[found.re.groups and 1]
        else:
            patient = database.patient_of(bare, records.header_comments(header) if header else ())
            if not header and (title == "incartdb" or title not in DATABASES):
                unsure.add(title)
        patients[name] = f"{title}/{patient}"
    return patients, [
        f"The run does not list its patients, and the headers of {title or 'its records'} are not "
        "here, so each record counts as one patient."
        for title in sorted(unsure)
    ]
