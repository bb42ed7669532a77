"""predictions.csv: a row for each scored example."""

import csv
import io
import itertools
from collections.abc import Sequence

import numpy as np
from etils import epath

from ecgjax.errors import EcgjaxError
from ecgjax.evaluation.predictions import Predictions
from ecgjax.system import files

NAME = "predictions.csv"
_COLUMNS = ["record", "sample", "true", "predicted"]
_SEPARATOR = ";"  # Between the labels of one example.


def write(path: epath.Path, predictions: Predictions) -> None:
    """Each distinct name is escaped once, which is several times faster than `files.write_csv`."""
    classes, (records, record) = predictions.classes, predictions.by_record
    if predictions.is_number:
        numbers = (map(str, x[:, 0]) for x in (predictions.truth, predictions.called))
        rows = zip(predictions.record.tolist(), predictions.sample.tolist(), strict=True)
        body = (f"{_cell(r)},{at},{x},{y}\n" for (r, at), x, y in zip(rows, *numbers, strict=True))
        files.write_text(path, ",".join(_COLUMNS) + "\n" + "".join(body))
        return
    columns = [
        np.array([_cell(name) for name in records.tolist()], object)[record].tolist(),
        map(str, predictions.sample.tolist()),
        _label_cells(predictions.truth, classes),
        _label_cells(predictions.called, classes),
        *(map(str, column) for column in predictions.probabilities.T),
    ]
    header = map(_cell, [*_COLUMNS, *(f"p_{name}" for name in classes)])
    lines = [",".join(header), *map(",".join, zip(*columns, strict=True)), ""]
    files.write_text(path, "\n".join(lines))


def _cell(text: str) -> str:
    line = io.StringIO()
    csv.writer(line).writerow([files.spreadsheet_safe(text)])
    return line.getvalue().removesuffix("\r\n")


def _label_cells(marked: np.ndarray, classes: Sequence[str]) -> list[str]:
    packed = np.ascontiguousarray(np.packbits(marked, 1))
    _, first, kind = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
    cells = [_cell(_SEPARATOR.join(itertools.compress(classes, row))) for row in marked[first]]
    return np.array(cells, object)[kind].tolist()


def read(path: epath.Path, multi_label: bool = False, target: str = "") -> Predictions:
    """A file without probabilities is of a number, which `target` names."""
    try:
        text = path.read_bytes().decode("utf-8-sig")
        header, *rows = filter(None, csv.reader(io.StringIO(text, newline="")))
        if header[:4] != _COLUMNS or not all(name.startswith("p_") for name in header[4:]):
            raise ValueError(f"its columns are not {','.join(_COLUMNS)},p_<class>")
        if set(map(len, rows)) != {len(header)}:
            raise ValueError("it has no rows, or one of another length")
        classes = tuple(name.removeprefix("p_") for name in header[4:])
        record, sample, true, called, *probabilities = zip(*rows, strict=True)
        records, number = np.unique(record, return_inverse=True)
        names = np.array([_unescaped(name) for name in records.tolist()])[number]
        if target and not classes:
            truth, predicted = np.array([true, called], np.float32)[..., None]
            if not np.isfinite([truth, predicted]).all():
                raise ValueError("a number is not finite")
            at = np.array(sample, np.int64)
            return Predictions((target,), names, at, truth, predicted, predicted)
        numbers = np.array(probabilities, np.float32).T
        if not (is_finite := np.isfinite(numbers).all(1)).all():
            raise ValueError(f"a probability in row {is_finite.argmin() + 2} is not finite")
        return Predictions(
            classes,
            names,
            np.array(sample, np.int64),
            _marks(true, classes, multi_label),
            _marks(called, classes, multi_label),
            numbers,
            multi_label,
        )
    except (ValueError, OverflowError, csv.Error) as error:
        raise EcgjaxError(
            f"{path} is not as ecgjax wrote it: {error}. `ecgjax evaluate` scores the run again."
        ) from error


def _unescaped(cell: str) -> str:
    return cell[1:] if files.spreadsheet_safe(cell[1:]) == cell != "" else cell


def _marks(cells: Sequence[str], classes: Sequence[str], multi_label: bool) -> np.ndarray:
    kinds, kind = np.unique(cells, return_inverse=True)
    marks = np.zeros((len(kinds), len(classes)), bool)
    for row, cell in zip(marks, map(_unescaped, kinds.tolist()), strict=True):
        rest = cell and cell + _SEPARATOR
        # Labels are in the order of the classes, whose names may hold the separator too.
        for i, name in enumerate(classes):
            if name == cell or (cell not in classes and rest.startswith(name + _SEPARATOR)):
                row[i], rest = True, rest[len(name) + 1 :]
        if rest or (row.sum() != 1 and not multi_label):
            raise ValueError(f"{cell!r} is none of its classes")
    return marks[kind]
