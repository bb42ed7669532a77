"""A saved model as ONNX and StableHLO, to run without ecgjax."""

import dataclasses
import importlib.util
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax

from ecgjax import __version__
from ecgjax.errors import EcgjaxError, lookup
from ecgjax.inference.saved_model import SavedModel
from ecgjax.models import layers

# Format 2 added thresholds, jax_version, preprocessing.vote, and a null preprocessing for arrays.
FORMAT_VERSION = 2
_PLATFORMS = ("cpu", "cuda", "tpu")

Inputs = Mapping[str, Any]


def _free_inputs(model: SavedModel) -> Inputs:
    """The inputs' shapes, with a symbolic batch size and, for a sequence model, length."""
    batch, beats = jax.export.symbolic_shape("batch, beats")
    blank = model.network.blank_inputs(model.input_shapes)
    front = (batch, beats) if model.network.context else (batch,)
    return {
        name: jax.ShapeDtypeStruct((*front, *array.shape[len(front) :]), array.dtype)
        for name, array in blank.items()
    }


def _output(model: SavedModel) -> str:
    return "value" if model.is_number else "probabilities"


def _forward(model: SavedModel) -> Callable[[Inputs], jax.Array]:
    def probabilities(inputs: Inputs) -> jax.Array:
        with layers.target("plain"):  # The forms tuned for XLA's CPU suit no other runtime.
            return model.network.probabilities(model.variables, inputs)

    return probabilities


def _onnx(model: SavedModel) -> bytes:
    if importlib.util.find_spec("onnx") is None:
        raise EcgjaxError(
            "Export to ONNX needs the onnx package. Run: pip install onnx, or export "
            "with --formats=stablehlo."
        )
    from ecgjax.exporting.onnx_convert import to_onnx

    return to_onnx(_forward(model), _free_inputs(model), _output(model))


def _stablehlo(model: SavedModel) -> bytes:
    exporter = jax.export.export(jax.jit(_forward(model)), platforms=_PLATFORMS)
    return bytes(exporter(_free_inputs(model)).serialize())


FORMATS: dict[str, Callable[[SavedModel], bytes]] = {"onnx": _onnx, "stablehlo": _stablehlo}


def describe(model: SavedModel, names: Sequence[str]) -> dict[str, Any]:
    def plain(shape: Sequence[Any]) -> list[int | str]:
        return [str(size) if jax.export.is_symbolic_dim(size) else size for size in shape]

    inputs = _free_inputs(model)
    return {
        "format_version": FORMAT_VERSION,
        "ecgjax_version": __version__,
        "jax_version": jax.__version__,
        "files": names,
        "classes": model.classes,
        "thresholds": model.thresholds,
        "preprocessing": None if model.from_arrays else dataclasses.asdict(model.preprocessing),
        "crop": dataclasses.asdict(model.crop),
        "input_columns": model.input_columns,
        "inputs": {name: plain(array.shape) for name, array in inputs.items()},
        "outputs": {_output(model): plain(jax.eval_shape(_forward(model), inputs).shape)},
        "context_beats": model.network.context,
    }


def convert(model: SavedModel, formats: Sequence[str]) -> dict[str, bytes]:
    model.require_target()
    try:
        jax.eval_shape(_forward(model), _free_inputs(model))
    except Exception as error:  # It ran at a fixed size when it was loaded. JAX's errors vary.
        cause = str(error).partition("\n")[0].rstrip(".")
        raise EcgjaxError(
            f"Cannot export {model.architecture['name']} with a free batch size: "
            f"{cause}. Keep Python loops and branches off that size."
        ) from error
    return {f"model.{name}": lookup("format", name, FORMATS)(model) for name in formats}
