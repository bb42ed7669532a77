"""Picks examples of each class and writes their activation maps: explain.html and maps.npz."""

import io
from collections.abc import Sequence

import numpy as np
from etils import epath

from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.errors import EcgjaxError
from ecgjax.inference.activation_maps import activation_maps
from ecgjax.inference.saved_model import Model
from ecgjax.reports import explanation, figures, pages
from ecgjax.system import files


def typical(examples: Examples, per_class: int) -> np.ndarray:
    """Evenly spaced examples of each class, chosen without regard to the model's answers."""
    groups = (np.flatnonzero(examples.label == label) for label in np.unique(examples.label))
    places = (np.arange(per_class) + 0.5) / per_class
    return np.concatenate([np.unique(g[(places * len(g)).astype(int)]) for g in groups])


def nearest(examples: Examples, samples: Sequence[int]) -> np.ndarray:
    if len(np.unique(examples.record)) > 1:
        raise EcgjaxError("--samples needs --records to name the one record that they are in.")
    return np.array([np.abs(examples.sample - sample).argmin() for sample in samples])


def explain(
    model: Model, dataset: Dataset, examples: Examples, chosen: np.ndarray, out: epath.Path
) -> None:
    """Maps the class that the model predicts for each chosen example."""
    needed = np.isin(examples.record, examples.record[chosen])
    examples, chosen = examples.take(needed), np.cumsum(needed)[chosen] - 1
    probabilities = model.predict_examples(examples)[chosen]
    predicted, picked = probabilities.argmax(1), examples.take(chosen)
    signal = picked.inputs()["signal"]
    maps = activation_maps(model, examples, chosen, predicted)
    values = maps.stretched(signal.shape[1])
    classes, records = np.array(dataset.classes), np.array(dataset.records)[picked.record]
    titles = np.array(
        [
            f"{classes[true]} called {classes[p.argmax()]} (p = {p.max():.2f})\n"
            f"record {record}, sample {sample}"
            for true, p, record, sample in zip(
                picked.label, probabilities, records, picked.sample, strict=True
            )
        ]
    )
    plots = {}
    for label in np.unique(picked.label):
        own = picked.label == label
        figure = explanation.draw(
            signal[own, :, 0], values[own], titles[own].tolist(), model.preprocessing.fs
        )
        plots[f"Annotated {classes[label]}"] = figures.data_url(figure)
    arrays = io.BytesIO()
    np.savez(
        arrays,
        signal=signal,
        map=values,
        record=records,
        sample=picked.sample,
        true=classes[picked.label],
        predicted=classes[predicted],
    )
    files.write_bytes(out / "maps.npz", arrays.getvalue())
    page = pages.render(
        "plots.html",
        title="Class activation maps",
        statement=_statement(dataset, maps.exact),
        plots=plots,
    )
    files.write_text(out / "explain.html", page)


def _statement(dataset: Dataset, exact: bool) -> list[str]:
    method = (
        "Grad-CAM, an approximation: red marks what raised the predicted class's score. A blank "
        "map means that nothing in the trace did; the call may rest on RR intervals or other beats."
    )
    if exact:
        method = "Exact maps: red is evidence for the predicted class, and blue against it."
    return [
        f"Data: {dataset.name}{' (simulated)' if dataset.simulated else ''}, as the model sees it.",
        method,
        "Each map has its own scale, and is no finer than the network's last feature map.",
    ]
