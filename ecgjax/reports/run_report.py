"""report.html: the scores of one evaluation, and the plots that explain them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from sklearn.metrics import precision_recall_curve, roc_curve

from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.reports import figures, pages, text
from ecgjax.reports.colours import PALETTE, class_colours

_MISTAKES = 12
_AVERAGED = 2000
_LONGEST_BEAT_SECONDS = 5.0


@figures.style()
def render(
    title: str,
    metrics: Mapping[str, Any],
    dataset: Dataset,
    examples: Examples,
    probabilities: np.ndarray,
    fs: float,
) -> str:
    classes = dataset.classes
    history = metrics["training"].get("history")
    plots = {
        "Learning curves": learning_curves(history, metrics["training"]) if history else None,
        "Confusion matrix, ROC and precision-recall curves": errors_and_curves(
            np.array(metrics["confusion"]), examples.label, probabilities, classes
        ),
        "Class-mean beats": class_means(examples, classes, fs),
        "Worst mistakes": worst_mistakes(dataset, examples, probabilities, fs),
    }
    return pages.render(
        "run.html",
        title=title,
        metrics=metrics,
        statement=text.statement(metrics),
        plots={name: figures.data_url(plot) for name, plot in plots.items() if plot},
    )


def learning_curves(history: Sequence[Mapping[str, float]], training: Mapping[str, Any]) -> Figure:
    panels = {
        "Loss": {"loss": "training objective", "validation_loss": "validation cross-entropy"},
        "Validation scores": {
            f"validation_{n}": n for n in ("accuracy", "macro_f1", "mean_recall")
        },
        "Learning rate": {"learning_rate": "mean of the epoch"},
    }
    panels = {title: lines for title, lines in panels.items() if set(lines) & set(history[0])}
    figure, axes = figures.grid(len(panels), len(panels), 2.8)
    epochs = [entry["epoch"] for entry in history]
    for ax, (title, lines) in zip(axes, panels.items(), strict=True):
        for (key, label), colour in zip(lines.items(), PALETTE, strict=False):
            if key in history[0]:
                ax.plot(epochs, [entry[key] for entry in history], ".-", color=colour, label=label)
        ax.axvline(training["selected_epoch"], color="grey", linestyle=":", label="selected epoch")
        ax.set(title=title, xlabel="epoch")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.legend(fontsize=8)
    return figure


def errors_and_curves(
    confusion: np.ndarray, true: np.ndarray, probabilities: np.ndarray, classes: Sequence[str]
) -> Figure:
    figure, (matrix, roc, precise) = figures.grid(3, 3, 3.4)
    shares = confusion / confusion.sum(1, keepdims=True).clip(1)
    matrix.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(confusion):
        colour = "white" if shares[row, column] > 0.6 else "black"
        matrix.text(column, row, f"{count:,}", ha="center", va="center", color=colour, fontsize=8)
    matrix.set_xticks(range(len(classes)), classes)
    matrix.set_yticks(range(len(classes)), classes)
    matrix.set(xlabel="predicted", ylabel="true", title="Counts, shaded by share of the row")
    for i, (name, colour) in enumerate(class_colours(classes).items()):
        if 0 < (true == i).mean() < 1:
            false_rate, true_rate, _ = roc_curve(true == i, probabilities[:, i])
            roc.plot(false_rate, true_rate, color=colour, label=name)
            precision, recall, _ = precision_recall_curve(true == i, probabilities[:, i])
            precise.plot(recall, precision, color=colour, drawstyle="steps-post")
    roc.set(xlabel="false positive rate", ylabel="recall", title="ROC, one class against the rest")
    precise.set(xlabel="recall", ylabel="precision", title="Precision-recall")
    if roc.lines:
        roc.legend(loc="lower right")
    return figure


def _first_channel(examples: Examples, chosen: np.ndarray, fs: float) -> tuple[np.ndarray, ...]:
    traces = examples.inputs(chosen)["signal"][..., 0]
    return np.arange(traces.shape[1]) / fs, traces


def class_means(examples: Examples, classes: Sequence[str], fs: float) -> Figure | None:
    """None for rhythm strips, which are not aligned, so that their mean shows nothing."""
    if _first_channel(examples, np.arange(1), fs)[0][-1] > _LONGEST_BEAT_SECONDS:
        return None
    present, colours = np.unique(examples.label), class_colours(classes)
    figure, axes = figures.grid(len(present), min(len(present), 5), 2.2)
    for ax, label in zip(axes, present, strict=True):
        members = np.flatnonzero(examples.label == label)
        time, traces = _first_channel(examples, members[:: len(members) // _AVERAGED + 1], fs)
        mean, spread, colour = traces.mean(0), traces.std(0), colours[classes[label]]
        ax.fill_between(time, mean - spread, mean + spread, color=colour, alpha=0.2, linewidth=0)
        ax.plot(time, mean, color=colour)
        ax.set(title=f"{classes[label]}: mean ± 1 SD", xlabel="seconds")
    return figure


def worst_mistakes(
    dataset: Dataset, examples: Examples, probabilities: np.ndarray, fs: float
) -> Figure | None:
    """The errors that gave the true class the least probability, one a record first."""
    predicted = probabilities.argmax(1)
    wrong = np.flatnonzero(predicted != examples.label)
    if not len(wrong):
        return None
    wrong = wrong[np.argsort(probabilities[wrong, examples.label[wrong]], kind="stable")]
    is_repeat = np.ones(len(wrong), bool)
    is_repeat[np.unique(examples.record[wrong], return_index=True)[1]] = False
    worst = wrong[np.argsort(is_repeat, kind="stable")][:_MISTAKES]
    time, traces = _first_channel(examples, worst, fs)
    is_strip = time[-1] > _LONGEST_BEAT_SECONDS
    figure, axes = figures.grid(len(worst), *((1, 1.3) if is_strip else (4, 1.9)))
    for ax, i, trace in zip(axes, worst, traces, strict=True):
        ax.plot(time, trace, color="#222222", linewidth=0.5 if is_strip else 1)
        ax.set_title(
            f"{dataset.classes[examples.label[i]]} called {dataset.classes[predicted[i]]} "
            f"(p = {probabilities[i].max():.2f}){', ' if is_strip else chr(10)}"
            f"record {dataset.records[examples.record[i]]}, sample {examples.sample[i]}",
            fontsize=8,
        )
    return figure
