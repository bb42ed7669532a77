"""Probabilities of many recordings, whose strips share batches and are read while those run."""

import collections
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ecgjax.datasets.examples import Examples
from ecgjax.dsp.pipeline import Inputs
from ecgjax.errors import EcgjaxError
from ecgjax.inference import strips
from ecgjax.inference.saved_model import SavedModel
from ecgjax.records import Recording
from ecgjax.system import threads

T = TypeVar("T")
_STRIPS_AT_ONCE = 32  # For each model. A multiple of a CPU's batch.


class Outcome(NamedTuple, Generic[T]):
    source: T
    probabilities: np.ndarray | None  # [classes], in the first model's order. None if it failed.
    notes: tuple[str, ...]  # Warnings, or the cause of the failure.
    embedding: np.ndarray | None = None  # Each model's mean over the strips, side by side.


class _Piece(NamedTuple):
    model: int
    inputs: Inputs


def predict_each(
    models: Sequence[SavedModel],
    sources: Iterable[T],
    opened: Callable[[T, SavedModel], Recording],
    embed: bool = False,
) -> Iterator[Outcome[T]]:
    """The models' mean for each source, in order. It holds only a few batches at a time."""
    orders = [np.array([m.classes.index(name) for name in models[0].classes], int) for m in models]
    pending: dict[int, list[np.ndarray]] = collections.defaultdict(list)
    groups = _grouped(_read(models, sources, opened), _STRIPS_AT_ONCE * len(models))
    for group in threads.ahead(groups, 2):
        pieces = [item for item in group if isinstance(item, _Piece)]
        rows = [
            _run(m, [p.inputs for p in pieces if p.model == i], embed) for i, m in enumerate(models)
        ]
        for item in group:
            if isinstance(item, _Piece):
                pending[item.model].append(next(rows[item.model]))
                continue
            if item.probabilities is not None:
                found = [
                    np.hsplit(np.vstack(pending[i]), [len(orders[0])]) for i in sorted(pending)
                ]
                each = [strips.joined(m, own) for m, (own, _) in zip(models, found, strict=True)]
                item = item._replace(embedding=np.hstack([rest.mean(0) for _, rest in found]))
                item = _finished(item, np.mean(list(map(np.take, each, orders)), 0))
            pending.clear()
            yield item


def _finished(outcome: Outcome[T], probabilities: np.ndarray) -> Outcome[T]:
    if np.isfinite(probabilities).all():
        return outcome._replace(probabilities=probabilities)
    return Outcome(outcome.source, None, ("Its prediction is not finite. Check its values.",))


def _read(
    models: Sequence[SavedModel],
    sources: Iterable[T],
    opened: Callable[[T, SavedModel], Recording],
) -> Iterator[_Piece | Outcome[T]]:
    """Each source's pieces, and then its outcome with the probabilities still to be filled in."""
    for source in sources:
        recordings: dict[tuple[str, ...], Recording] = {}
        notes: list[str] = []
        try:
            for i, model in enumerate(models):
                if (leads := model.preprocessing.leads) not in recordings:
                    recordings[leads] = opened(source, model)
                recording = strips.long_enough(model, recordings[leads])
                notes += recording.warnings
                yield from (_Piece(i, inputs) for inputs in strips.cut(model, recording))
        except (EcgjaxError, OSError) as error:
            yield Outcome(source, None, (str(error),))
        except Exception as error:  # Whatever one file holds must not cost the others their rows.
            yield Outcome(source, None, (f"It could not be processed: {error!r}.",))
        else:
            yield Outcome(source, np.zeros(0), tuple(dict.fromkeys(notes)))


def _grouped(
    items: Iterable[_Piece | Outcome[T]], size: int
) -> Iterator[list[_Piece | Outcome[T]]]:
    """Lists of about `size` strips. Failures count too, so that a run of them is told in time."""
    group: list[_Piece | Outcome[T]] = []
    count = 0
    for item in items:
        if count >= size and (isinstance(item, _Piece) or len(group) > 4 * size):
            yield group
            group, count = [], 0
        group.append(item)
        count += len(item.inputs["signal"]) if isinstance(item, _Piece) else 0
        count = size if len(group) > 4 * size else count
    yield group


def _run(model: SavedModel, pieces: Sequence[Inputs], embed: bool) -> Iterator[np.ndarray]:
    """Each piece's [strips, classes], followed by any embeddings."""
    sizes = [len(piece["signal"]) for piece in pieces]
    inputs = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    examples = Examples.from_arrays(inputs, np.zeros(sum(sizes)))
    rows = model.predict_examples(examples) if model.classes else np.zeros((len(examples), 0))
    if embed:
        rows = np.hstack([rows, model.predict_examples(examples, embed=True)])
    yield from np.split(rows, np.cumsum(sizes)[:-1])
