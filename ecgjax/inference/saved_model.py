"""A trained model on disk: model.json and weights.npz. Loading runs no code from either."""

import dataclasses
import functools
import io
import math
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np
from etils import epath
from flax import traverse_util

from ecgjax import __version__
from ecgjax.config import checking
from ecgjax.config.fields import Part, Preprocessing
from ecgjax.datasets.examples import Examples
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError
from ecgjax.system import files
from ecgjax.training import devices
from ecgjax.training.network import Network, Variables, flatten
from ecgjax.training.predict import Predictor

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "shipped"
_DESCRIPTION, _WEIGHTS = "model.json", "weights.npz"
_MAX_WEIGHT_BYTES = 2**33


@dataclasses.dataclass(frozen=True)
class Provenance:
    """What a model has seen, in training or validation, so that no score can hide it."""

    dataset: str = ""
    simulated: bool = False
    patients: tuple[str, ...] = ()
    records: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """Users rely on `classes` and `predict`; the rest is internal."""

    classes: tuple[str, ...]
    preprocessing: Preprocessing
    architecture: Part
    provenance: Provenance
    variables: Variables = dataclasses.field(repr=False)

    @functools.cached_property
    def network(self) -> Network:
        return Network.build(self.architecture, len(self.classes))

    @functools.cached_property
    def input_shapes(self) -> dict[str, tuple[int, ...]]:
        return pipeline.input_shapes(self.preprocessing)

    @functools.cached_property
    def _predictor(self) -> functools.partial[np.ndarray]:
        return functools.partial(Predictor(self.network), devices.replicate(self.variables))

    def predict_examples(self, examples: Examples) -> np.ndarray:
        return self._predictor(examples)

    def predict(self, signal: np.ndarray, **features: np.ndarray) -> np.ndarray:
        """Probabilities [examples, classes] of preprocessed examples [examples, time, channels].

        A model with further inputs takes them by name, as in `rr=`. A sequence model takes the
        examples to be consecutive beats. For a raw signal use `ecgjax.annotate`.
        """
        inputs = {k: np.asarray(v, np.float32) for k, v in {"signal": signal, **features}.items()}
        given = {name: array.shape for name, array in inputs.items()}
        count = len(inputs["signal"])
        expected = {name: (count, *shape) for name, shape in self.input_shapes.items()}
        if given != expected:
            raise EcgjaxError(f"This model takes inputs shaped {expected}, not {given}.")
        if not count:
            return np.zeros((0, len(self.classes)), np.float32)
        return self.predict_examples(Examples.from_arrays(inputs, np.zeros(count)))

    def description(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "ecgjax_version": __version__,
            "classes": self.classes,
            "architecture": self.architecture,
            "preprocessing": dataclasses.asdict(self.preprocessing),
            "provenance": dataclasses.asdict(self.provenance),
        }


def save_model(model: Model, folder: files.PathLike) -> None:
    weights = io.BytesIO()
    np.savez(weights, allow_pickle=False, **flatten(model.variables))
    with files.staged_folder(folder, marker=_DESCRIPTION) as staging:
        (staging / _WEIGHTS).write_bytes(weights.getvalue())
        files.write_json(staging / _DESCRIPTION, model.description())


def load_model(path: files.PathLike | None = None) -> Model:
    """The model of a run directory or of its `model/` folder; by default, the shipped one."""
    root = epath.Path(SHIPPED if path is None else path)
    folder = next((f for f in (root / "model", root) if (f / _DESCRIPTION).exists()), None)
    if folder is None:
        raise EcgjaxError(f"{root} holds no saved model. Name the directory of a finished run.")
    description = files.read_json(folder / _DESCRIPTION)
    files.check_format(folder / _DESCRIPTION, description, FORMAT_VERSION)
    try:
        model = Model(
            checking.coerce(tuple[str, ...], description["classes"], "classes"),
            checking.parse(Preprocessing, description["preprocessing"]),
            checking.coerce(Part, description["architecture"], "architecture"),
            checking.parse(Provenance, description["provenance"]),
            _read_weights(folder / _WEIGHTS),
        )
        _check_fit(model)
    except EcgjaxError as error:
        raise EcgjaxError(
            f"Cannot load the model in {folder}: {error} If a config registered a part of its own, "
            "name that file with --plugin."
        ) from error
    except (KeyError, ValueError, TypeError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise EcgjaxError(f"The model in {folder} is damaged: {error!r}.") from error
    return model


def _read_weights(path: epath.Path) -> Variables:
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_WEIGHT_BYTES:
            raise ValueError("its weights unpack to more than 8 GiB")
        arrays = {
            name.removesuffix(".npy"): _read_array(archive.read(name))
            for name in archive.namelist()
        }
    return {"batch_stats": {}, "scaling": {}, **traverse_util.unflatten_dict(arrays, sep="/")}


def _read_array(content: bytes) -> np.ndarray:
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    if math.prod(shape) * dtype.itemsize > len(content):  # NumPy would allocate it first.
        raise ValueError("an array promises more than its file holds")
    return np.load(io.BytesIO(content), allow_pickle=False)


def _check_fit(model: Model) -> None:
    inputs = model.network.blank_inputs(model.input_shapes)
    try:
        jax.eval_shape(model.network.probabilities, model.variables, inputs)
    except EcgjaxError:
        raise
    except Exception as error:  # Flax has a class for each way in which weights may not fit.
        raise ValueError(f"its weights do not fit: {str(error)[:150]}") from error
