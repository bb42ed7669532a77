"""A trained model on disk: model.json and weights.npz. Loading runs no code from either."""

import dataclasses
import functools
import logging
import math
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from etils import epath
from numpy.typing import ArrayLike

from ecgjax import __version__
from ecgjax.config import checking
from ecgjax.config.fields import NO_CROP, Crop, Part, Preprocessing
from ecgjax.datasets.examples import Examples
from ecgjax.datasets.protocols import Seen
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError, blaming
from ecgjax.evaluation import calibration, multi_label
from ecgjax.inference import input_checks, weights_file
from ecgjax.network import ensemble, targets
from ecgjax.network.network import Network, Variables
from ecgjax.parallel import devices
from ecgjax.system import files
from ecgjax.training.predict import Predictor, pooled

# Format 2 added thresholds, the shapes of arrays, and preprocessing.vote. Format 3 added the
# temperature, the inputs' amplitude, the digests of the signals seen, crops, auxiliary tasks
# and ensembles.
FORMAT_VERSION = 3
SHIPPED = Path(__file__).parent / "shipped"
SHIPPED_12_LEAD = "shipped_12_lead"
_NAMED = {"shipped": SHIPPED, SHIPPED_12_LEAD: SHIPPED / "12_lead"}
_DESCRIPTION, _WEIGHTS = "model.json", "weights.npz"

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Provenance(Seen):
    """What a model has seen, so that no score can hide it."""

    dataset: str = ""
    simulated: bool = False


@dataclasses.dataclass(frozen=True)
class Task:
    """A set of labels, the network's outputs for them, and what validation data fitted."""

    classes: tuple[str, ...]
    outputs: tuple[int, ...]
    thresholds: tuple[float, ...] = ()
    temperature: float | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class SavedModel:
    """Trained weights with all that applying them needs, as `ecgjax.load_model` returns it.

    Users rely on `classes`, `input_shapes`, `thresholds`, `predict`, `embed`, `decide` and
    `calibrated`; the rest is internal.
    """

    classes: tuple[str, ...]
    preprocessing: Preprocessing  # Not applied to a model of arrays.
    architecture: Part
    provenance: Provenance
    variables: Variables = dataclasses.field(repr=False)
    thresholds: tuple[float, ...] = ()  # One a class, if an example may have several labels.
    array_shapes: Mapping[str, tuple[int, ...]] | None = None  # If it was trained on arrays.
    temperature: float | None = None  # If validation data could fit one.
    amplitude: float | None = None  # What a training example typically spans.
    crop: Crop = NO_CROP
    auxiliary: Mapping[str, Task] = dataclasses.field(default_factory=dict)  # By label column.
    # Only `for_task` sets these: the network's outputs for `classes`, and how many it has.
    outputs: tuple[int, ...] = ()
    output_count: int = 0
    # Column -> the values that each have a feature of the input "columns"; none for numbers.
    input_columns: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    is_number: bool = False  # Whether it predicts the number that its one class names.

    @property
    def target(self) -> targets.Target:
        if self.is_number or not self.classes:
            return targets.NUMBER if self.is_number else targets.NONE
        return targets.LABELS if self.multi_label else targets.CLASS

    @property
    def multi_label(self) -> bool:
        return bool(self.thresholds)

    @property
    def any_leads(self) -> bool:
        """Whether it learnt from one lead at a time, and labels a recording from all of its own."""
        return self.preprocessing.vote == "quality"

    @property
    def from_arrays(self) -> bool:
        return self.array_shapes is not None

    @property
    def is_ensemble(self) -> bool:
        return bool(ensemble.members_of(self.architecture))

    @functools.cached_property
    def members(self) -> list["SavedModel"]:
        """The single networks of an ensemble, or else this one."""
        return [
            dataclasses.replace(
                self,
                architecture=part,
                crop=crop,
                variables=ensemble.variables_of(self.variables, i),
            )
            for i, (part, crop) in enumerate(ensemble.members_of(self.architecture))
        ] or [self]

    @functools.cached_property
    def network(self) -> Network:
        if self.is_ensemble:
            return ensemble.Ensemble.of([member.network for member in self.members])
        own = self.outputs or tuple(range(len(self.classes)))
        count = self.output_count or len(own) + sum(len(x.classes) for x in self.auxiliary.values())
        return Network.build(
            self.architecture,
            self.target.outputs(count),
            target=self.target,
            crop=self.crop,
            outputs=own if len(own) < count or self.outputs else (),
        )

    def for_task(self, column: str, classes: Sequence[str]) -> "SavedModel":
        """A model of an auxiliary column's labels, or else of `classes` among its own."""
        if (task := self.auxiliary.get(column)) is None:
            if not self.multi_label or not set(classes) <= set(self.classes):
                raise EcgjaxError(
                    f"The model has not learnt the labels of {column}. Train it with that column "
                    "in data.label_columns or data.auxiliary_columns."
                )
            outputs = tuple(map(self.classes.index, classes))
            thresholds = tuple(self.thresholds[i] for i in outputs)
            task = Task(tuple(classes), outputs, thresholds, self.temperature)
        return dataclasses.replace(self, **vars(task), output_count=self.network.num_classes)

    @functools.cached_property
    def input_shapes(self) -> dict[str, tuple[int, ...]]:
        shapes = dict(self.array_shapes or pipeline.input_shapes(self.preprocessing))
        width = sum(len(values) or 1 for values in self.input_columns.values())
        return shapes | ({"columns": (width,)} if width else {})

    @functools.cached_property
    def _predictor(self) -> functools.partial[np.ndarray]:
        return functools.partial(Predictor(self.network), devices.replicate(self.variables))

    @functools.cached_property
    def _embedder(self) -> functools.partial[np.ndarray]:
        return functools.partial(Predictor(self.network, embed=True), *self._predictor.args)

    def predict_examples(self, examples: Examples, *, embed: bool = False) -> np.ndarray:
        if not embed:
            self.require_target()
        examples = dataclasses.replace(examples, store=self._with_columns(examples.store))
        return self._embedder(examples) if embed else self._predictor(examples)

    def require_target(self) -> None:
        if not self.classes:
            raise EcgjaxError(
                "This model was pretrained without labels, so it predicts nothing. Fine-tune it "
                "with train.init_from, or ask for its embeddings."
            )

    def _with_columns(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """Columns that are not given are missing."""
        if not self.input_columns or "columns" in inputs:
            return dict(inputs)
        shape = (*inputs["signal"].shape[:1], *self.input_shapes["columns"])
        return {**inputs, "columns": np.full(shape, np.nan, np.float32)}

    def predict(self, signal: ArrayLike, **features: ArrayLike) -> np.ndarray:
        """Class probabilities of preprocessed examples. For a raw signal use `ecgjax.annotate`.

        Args:
            signal: [examples, time, leads], or [examples, time] for one lead. A sequence model
                takes the examples to be consecutive beats.
            **features: The model's further inputs by name, as in `rr=`. In `columns=`, NaN is a
                missing value, and without it all are.

        Returns:
            [examples, classes]. Rows sum to 1, unless an example may have several labels. A model
            of `data.target` has one column, which is that number.

        Example:
            >>> import numpy as np
            >>> import ecgjax
            >>> model = ecgjax.load_model()
            >>> beats = {k: np.zeros((3, *shape)) for k, shape in model.input_shapes.items()}
            >>> model.predict(**beats).shape
            (3, 5)
        """
        examples = self._examples(signal, features)
        if not len(examples):
            return np.zeros((0, len(self.classes)), np.float32)
        probabilities = self.predict_examples(examples)
        for doubt in (
            self.amplitude_doubt(examples),
            input_checks.not_finite(examples, probabilities),
        ):
            if doubt:
                log.warning("%s", doubt)
        return probabilities

    def embed(self, signal: ArrayLike, **features: ArrayLike) -> np.ndarray:
        """What the model's last layer is given of each example, as a mean over any windows.

        Args:
            signal: As for `predict`.
            **features: As for `predict`.

        Returns:
            [examples, features]. Those of an ensemble's members stand side by side.

        Example:
            >>> import numpy as np
            >>> import ecgjax
            >>> model = ecgjax.load_model("runs/demo")
            >>> model.embed(np.ones((3, *model.input_shapes["signal"]))).ndim
            2
        """
        if not len(examples := self._examples(signal, features)):
            raise EcgjaxError("There are no examples to embed. Give one or more.")
        return self.predict_examples(examples, embed=True)

    def _examples(self, signal: ArrayLike, features: Mapping[str, ArrayLike]) -> Examples:
        inputs = {k: np.asarray(v, np.float32) for k, v in {"signal": signal, **features}.items()}
        if inputs["signal"].shape[1:] == self.input_shapes["signal"][:-1]:
            inputs["signal"] = inputs["signal"][..., None]
        inputs = self._with_columns(inputs)
        given = {name: array.shape for name, array in inputs.items()}
        count = len(np.atleast_1d(inputs["signal"]))
        expected = {name: (count, *shape) for name, shape in self.input_shapes.items()}
        if given != expected:
            raise EcgjaxError(f"This model takes inputs shaped {expected}, not {given}.")
        return Examples.from_arrays(inputs, np.zeros(count))

    def amplitude_doubt(self, examples: Examples) -> str:
        """A sentence if the examples seem to be in another unit than the training data."""
        # Older models store none. A preprocessed ECG spans about 1, scaled or in millivolts.
        usual = self.amplitude or (None if self.from_arrays else 1.0)
        return input_checks.other_amplitude(examples, usual) if usual else ""

    def calibrated(self, probabilities: ArrayLike) -> np.ndarray:
        """Probabilities at the temperature that was fitted on the validation data.

        Args:
            probabilities: [examples, classes], from `predict`.

        Returns:
            The same shape; unchanged if the model has no temperature. Give `decide` the
            probabilities of `predict`, not these, as the thresholds were fitted on those.

        Example:
            >>> import ecgjax
            >>> ecgjax.load_model().calibrated([[0.2, 0.1, 0.7, 0.0, 0.0]]).argmax(1).tolist()
            [2]
        """
        given = np.asarray(probabilities, np.float32)
        if self.temperature is None:
            return given
        return calibration.tempered(given, self.temperature, self.multi_label).astype(np.float32)

    def decide(self, probabilities: ArrayLike) -> np.ndarray:
        """The labels that probabilities stand for.

        Args:
            probabilities: [examples, classes], from `predict`.

        Returns:
            Each example's likeliest class, as an index into `classes`. With several labels,
            [examples, classes], which is 1 where a probability reaches its threshold. A number
            stays as it is, [examples].

        Example:
            >>> import ecgjax
            >>> ecgjax.load_model().decide([[0.2, 0.1, 0.7, 0.0, 0.0]]).tolist()
            [2]
        """
        if self.is_number:
            return np.asarray(probabilities)[..., 0]
        if self.multi_label:
            return multi_label.decide(np.asarray(probabilities), self.thresholds).astype(np.int32)
        return np.argmax(probabilities, -1)

    def combine_leads(self, probabilities: Sequence[np.ndarray]) -> np.ndarray:
        """The vote of each lead's probabilities for the same examples."""
        if len(probabilities) == 1:
            return probabilities[0]
        example = np.tile(np.arange(len(probabilities[0])), len(probabilities))
        rule = self.preprocessing.vote
        return pooled(np.concatenate(probabilities), example, rule, self.multi_label)

    def description(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "ecgjax_version": __version__,
            "classes": self.classes,
            "is_number": self.is_number,
            "thresholds": self.thresholds,
            "temperature": self.temperature,
            "amplitude": self.amplitude,
            "architecture": self.architecture,
            "preprocessing": dataclasses.asdict(self.preprocessing),
            "crop": dataclasses.asdict(self.crop),
            "auxiliary": {name: dataclasses.asdict(x) for name, x in self.auxiliary.items()},
            "input_columns": self.input_columns,
            "array_shapes": self.array_shapes,
            "provenance": dataclasses.asdict(self.provenance),
        }


def save_model(model: SavedModel, folder: files.PathLike) -> None:
    with files.staged_folder(folder, marker=_DESCRIPTION) as staging:
        (staging / _WEIGHTS).write_bytes(weights_file.as_bytes(model.variables))
        files.write_json(staging / _DESCRIPTION, model.description())


def load_model(path: files.PathLike | None = None) -> SavedModel:
    """Opens a trained model. It runs no code from the files.

    Args:
        path: A run directory or its `model/` folder. By default, or as "shipped", the model of
            beats that comes with the package; as "shipped_12_lead", that of 12-lead strips.

    Returns:
        A model with `classes`, `input_shapes`, `thresholds`, `predict`, `embed`, `decide` and
        `calibrated`.

    Example:
        >>> import ecgjax
        >>> ecgjax.load_model().classes
        ('N', 'S', 'V', 'F', 'Q')
    """
    folder = _find(path)
    description = files.read_json(folder / _DESCRIPTION)
    files.check_format(folder / _DESCRIPTION, description, FORMAT_VERSION)
    try:
        model = _from_description(description, weights_file.read(folder / _WEIGHTS))
        _check_fit(model)
    except EcgjaxError as error:
        hint = " If a config registered a part of its own, name that file with --plugin."
        raise EcgjaxError(
            f"Cannot load the model in {folder}: {error}{hint if 'Unknown' in str(error) else ''}"
        ) from error
    except (
        KeyError,
        ValueError,
        TypeError,
        OSError,
        EOFError,
        RecursionError,
        zipfile.BadZipFile,
    ) as error:
        raise EcgjaxError(f"The model in {folder} is damaged: {error!r}.") from error
    return model


def _find(path: files.PathLike | None) -> epath.Path:
    root = epath.Path(SHIPPED if path is None else path)
    # A run of that name comes first.
    fallback = [epath.Path(folder) for name, folder in _NAMED.items() if path == name]
    for folder in (root / "model", root, *fallback):
        if (folder / _DESCRIPTION).exists():
            return folder
    raise EcgjaxError(f"{root} holds no saved model. Name the directory of a finished run.")


def _from_description(description: Mapping[str, Any], variables: Variables) -> SavedModel:
    classes = checking.coerce(tuple[str, ...], description["classes"], "classes")
    thresholds = checking.coerce(tuple[float, ...], description.get("thresholds", ()), "thresholds")
    if len(thresholds) not in (0, len(classes)):
        raise ValueError(f"it has {len(thresholds)} thresholds for {len(classes)} classes")
    shapes = checking.coerce(dict | None, description.get("array_shapes"), "array_shapes")
    positive = {
        k: checking.coerce(float | None, description.get(k), k)
        for k in ("temperature", "amplitude")
    }
    if any(value is not None and not 0 < value < math.inf for value in positive.values()):
        raise ValueError("its temperature or amplitude is not above 0")
    tasks = checking.coerce(dict, description.get("auxiliary", {}), "auxiliary")
    coding = checking.coerce(dict, description.get("input_columns", {}), "input_columns")
    provenance = checking.parse(Provenance, description["provenance"])
    provenance.digests()  # Raises here if they are damaged.
    return SavedModel(
        classes,
        checking.parse(Preprocessing, description["preprocessing"]),
        checking.coerce(Part, description["architecture"], "architecture"),
        provenance,
        variables,
        thresholds,
        shapes and {k: checking.coerce(tuple[int, ...], v, k) for k, v in shapes.items()},
        crop=checking.coerce(Crop, description.get("crop", {"whole": False}), "crop"),
        auxiliary={name: checking.coerce(Task, task, name) for name, task in tasks.items()},
        input_columns={k: checking.coerce(tuple[str, ...], v, k) for k, v in coding.items()},
        is_number=checking.coerce(bool, description.get("is_number", False), "is_number"),
        **positive,
    )


def _check_fit(model: SavedModel) -> None:
    network = model.network
    inputs = network.blank_inputs(model.input_shapes)
    code = "" if network.is_packaged else ", or its code has changed since"
    with blaming(f"its weights do not fit '{network.name}', so they are damaged{code}"):
        jax.eval_shape(network.probabilities, model.variables, inputs)
