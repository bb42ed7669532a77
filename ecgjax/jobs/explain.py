"""Picks examples of each class and writes their activation maps: explain.html and maps.npz."""

import io
from collections.abc import Sequence

import numpy as np
from etils import epath

from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.errors import EcgjaxError, lookup
from ecgjax.inference.activation_maps import activation_maps
from ecgjax.inference.saved_model import SavedModel
from ecgjax.reports import explanation, figures, pages
from ecgjax.runs.selection import select_examples
from ecgjax.system import files

_MANY_CLASSES = 20
_COARSE = " A map is no finer than the network's last feature map."
_METHODS = {
    "exact": "Exact maps: red is evidence for the class, and blue against it." + _COARSE,
    "grad_cam": (
        "Grad-CAM, an approximation: red marks what raised the class's score. A blank map means "
        "that nothing in the trace did; the call may rest on RR intervals or other beats." + _COARSE
    ),
    "input_gradient": (
        "Input times gradient, an approximation, since this model marks no feature map: red "
        "samples raised the class's score, and blue ones lowered it."
    ),
}


def explain(
    run: files.PathLike | None = None,
    *,
    split: str | None = None,
    databases: Sequence[str] = (),
    records: Sequence[str] = (),
    per_class: int | None = None,
    classes: Sequence[str] = (),
    samples: Sequence[int] = (),
    out: files.PathLike | None = None,
) -> epath.Path:
    """Draws which parts of each trace drove a model's call, in explain.html and maps.npz.

    A map is of the predicted class or, with several labels, of the label it is shown under.

    Args:
        run: A run directory; by default, the shipped model.
        split: As for `evaluate`.
        databases: Names or folders to take examples from, instead of the run's own.
        records: Only these records.
        per_class: How many examples of each class to draw, from 1 to 60. By default it is 3,
            or 1 if there are over 20 classes.
        classes: Only these classes or labels.
        samples: Instead, the beats nearest to these samples of one record.
        out: The folder; by default `explain` in the run directory.

    Returns:
        The path of explain.html.

    Example:
        >>> import ecgjax
        >>> ecgjax.explain("runs/demo", per_class=1, out="maps").name
        'explain.html'
    """
    if per_class is not None and not 0 < per_class <= 60:
        raise EcgjaxError("--per-class must be from 1 to 60.")
    databases, records, classes = (
        [x] if isinstance(x, str) else x for x in (databases, records, classes)
    )
    model, dataset, examples, _ = select_examples(run, split, databases, records)
    model.require_target()
    if model.is_number:
        raise EcgjaxError(f"explain draws the evidence for classes, and {run} predicts a number.")
    places = {name: i for i, name in enumerate(dataset.classes)}
    wanted = [lookup("class", name, places) for name in classes or places]
    per_class = per_class or (3 if len(wanted) <= _MANY_CLASSES else 1)
    chosen, labels = _nearest(examples, samples) if len(samples) else _typical(examples, per_class)
    is_wanted = np.isin(labels, wanted)
    folder = epath.Path(out or epath.Path(run or ".") / "explain")
    _write(model, dataset, examples, chosen[is_wanted], labels[is_wanted], folder)
    return folder / "explain.html"


def _membership(examples: Examples) -> np.ndarray:
    """[examples, classes]: whether each has that label."""
    label = examples.label
    return label > 0 if label.ndim == 2 else label[:, None] == np.arange(label.max() + 1)


def _typical(examples: Examples, per_class: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced examples of each class, whatever the model's answers, and their classes."""
    places = (np.arange(per_class) + 0.5) / per_class
    picked = np.zeros_like(has := _membership(examples))
    for label in np.flatnonzero(has.any(0)):
        members = np.flatnonzero(has[:, label])
        picked[members[(places * len(members)).astype(int)], label] = True
    labels, chosen = np.nonzero(picked.T)
    return chosen, labels


def _nearest(examples: Examples, samples: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The examples at `samples`, once for each label that they have, and those labels."""
    if len(np.unique(examples.record)) > 1:
        raise EcgjaxError("--samples needs --records to name the one record that they are in.")
    nearest = np.array([np.abs(examples.sample - sample).argmin() for sample in samples])
    rows, labels = np.nonzero(_membership(examples)[nearest])
    return nearest[rows], labels


def _write(
    model: SavedModel,
    dataset: Dataset,
    examples: Examples,
    chosen: np.ndarray,
    labels: np.ndarray,
    out: epath.Path,
) -> None:
    if not len(chosen):
        raise EcgjaxError("None of these examples has a label to explain. Choose other records.")
    needed = np.isin(examples.record, examples.record[chosen])
    examples, chosen = examples.take(needed), np.cumsum(needed)[chosen] - 1
    probabilities, picked = model.predict_examples(examples)[chosen], examples.take(chosen)
    targets = labels if model.multi_label else probabilities.argmax(1)
    maps, signal = activation_maps(model, examples, chosen, targets), picked.inputs()["signal"]
    classes = np.array(dataset.classes)
    columns = {
        "signal": signal,
        "map": maps.stretched(signal.shape[1]),
        "record": np.array(dataset.records)[picked.record],
        "sample": picked.sample,
        "true": classes[labels],
        "predicted": classes[targets],
        "probability": probabilities[np.arange(len(chosen)), targets],
    }
    if model.multi_label:
        is_found = model.decide(probabilities)[np.arange(len(chosen)), targets]
        columns["predicted"] = np.where(is_found, columns["true"], "absent")
    arrays = io.BytesIO()
    np.savez(arrays, allow_pickle=False, **columns)
    files.write_bytes(out / "maps.npz", arrays.getvalue())
    statement = [
        f"Data: {dataset.name}{' (simulated)' if dataset.simulated else ''}, as the model sees it.",
        _METHODS[maps.method],
        "Each map has its own scale. It tells when, not in which lead, so all leads share it.",
    ]
    if model.multi_label and maps.method == "grad_cam":
        statement.append("Red is measured from a map's median, so even an absent label has some.")
    if model.crop.length:
        which = "that of the best" if model.crop.combine == "max" else "the mean of theirs"
        statement.append(
            f"The model reads windows of {model.crop.length} samples. A map is {which}."
        )
    fs = dataset.fs if dataset.is_arrays else model.preprocessing.fs
    plots = _plots(columns, fs, () if dataset.is_arrays else model.preprocessing.leads)
    page = pages.render(
        "plots.html", title="Class activation maps", statement=statement, plots=plots
    )
    files.write_text(out / "explain.html", page)


def _plots(
    columns: dict[str, np.ndarray], fs: float | None, leads: Sequence[str]
) -> dict[str, str]:
    """A figure for each annotated class, by its heading."""
    shown = (columns[name] for name in ("true", "predicted", "probability", "record", "sample"))
    titles = np.array(
        [
            f"{true} called {called} (p = {p:.2f})\nrecord {record}, sample {sample}"
            for true, called, p, record, sample in zip(*shown, strict=True)
        ]
    )
    plots = {}
    for name in dict.fromkeys(columns["true"]):
        own = columns["true"] == name
        signals, maps = columns["signal"][own], columns["map"][own]
        figure = explanation.draw(signals, maps, titles[own].tolist(), fs, leads)
        plots[f"Annotated {name}"] = figures.data_url(figure)
    return plots
