"""What a model predicts of each example, and so how its outputs are read and trained."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax import losses
from ecgjax.errors import EcgjaxError

Loss = Callable[[jax.Array, jax.Array], jax.Array]
Scaling = tuple[np.ndarray, np.ndarray]  # A centre and a scale.


class OneClass:
    """Labels are class indices."""

    views = 1  # How many times a training batch holds each example, cropped and augmented anew.

    def outputs(self, classes: int) -> int:
        return classes

    def fitted(self, labels: np.ndarray) -> dict[str, Scaling]:
        """What to scale the labels by, from the training set's."""
        return {}

    def scaled(self, labels: jax.Array, scaling: Mapping[str, Any]) -> jax.Array:
        return labels

    def predictions(self, logits: jax.Array, scaling: Mapping[str, Any]) -> jax.Array:
        return jax.nn.softmax(logits)

    def renormalised(self, joined: Any) -> Any:
        """Predictions again, after those of several windows were joined."""
        return joined / joined.sum(-1, keepdims=True)

    def loss_name(self, name: str) -> str:
        """The loss that a config's `loss.name` stands for."""
        if losses.LOSSES.get(name) in losses.LOSSES_WITHOUT_CLASSES:
            raise EcgjaxError(
                f"loss.name={name} is not for classes. Set data.target, or change it."
            )
        if losses.LOSSES.get(name) in losses.SIGMOID_LOSSES:
            raise EcgjaxError(
                f"loss.name={name} is for several labels an example, and these have one. Use "
                f"{name.removeprefix('sigmoid_')}."
            )
        return name

    def class_weights(self, labels: np.ndarray, outputs: int, power: float) -> np.ndarray:
        counts = np.bincount(labels, minlength=outputs)
        return np.asarray(losses.balanced_class_weights(counts, power=power))

    def prior(self, labels: np.ndarray, outputs: int) -> np.ndarray:
        """The outputs of a model that knows only the training set's labels."""
        return np.log(np.bincount(labels, minlength=outputs).clip(1) / len(labels))

    def soft(self, labels: jax.Array, outputs: int) -> jax.Array:
        """As floats [..., outputs], which an augmentation may blend. NaN is unknown."""
        return jax.nn.one_hot(labels, outputs)

    def losses(self, loss: Loss, logits: jax.Array, labels: jax.Array, weights: Any) -> jax.Array:
        """One for each example. That of soft labels is the mean over the hard ones they blend."""
        if not _are_soft(labels):
            return loss(logits, labels) * weights[labels]

        def if_it_were(label: jax.Array) -> jax.Array:
            return loss(logits, jnp.full(labels.shape[:-1], label))

        each = jax.vmap(if_it_were, out_axes=-1)(jnp.arange(labels.shape[-1]))
        return (each * labels * weights).sum(-1)


class SeveralLabels(OneClass):
    """Labels are 1, 0 or, where it is not known, -1 in a column for each class."""

    def predictions(self, logits: jax.Array, scaling: Mapping[str, Any]) -> jax.Array:
        return jax.nn.sigmoid(logits)

    def renormalised(self, joined: Any) -> Any:
        return joined

    def loss_name(self, name: str) -> str:
        if losses.LOSSES.get(name) in losses.SIGMOID_LOSSES:
            return name
        return f"sigmoid_{name}" if name in ("cross_entropy", "focal") else super().loss_name(name)

    def class_weights(self, labels: np.ndarray, outputs: int, power: float) -> np.ndarray:
        """Of each label's positives."""
        odds_against = (labels == 0).sum(0).clip(1) / (labels > 0).sum(0).clip(1)
        return (odds_against**power).astype(np.float32)

    def prior(self, labels: np.ndarray, outputs: int) -> np.ndarray:
        return -np.log(self.class_weights(labels, outputs, 1))

    def soft(self, labels: jax.Array, outputs: int) -> jax.Array:
        return jnp.where(labels < 0, jnp.nan, labels.astype(jnp.float32))

    def losses(self, loss: Loss, logits: jax.Array, labels: jax.Array, weights: Any) -> jax.Array:
        def each(hard: jax.Array) -> jax.Array:
            if jnp.shape(found := loss(logits, hard)) != logits.shape:
                raise EcgjaxError(
                    f"With several labels the loss must give a value for each example and label, "
                    f"{logits.shape}, not {jnp.shape(found)}."
                )
            return found

        if not _are_soft(labels):
            return (each(labels.clip(0)) * jnp.where(labels > 0, weights, labels == 0)).mean(-1)
        ones = jnp.ones(labels.shape, jnp.int32)
        present, absent = jnp.nan_to_num(labels), jnp.nan_to_num(1 - labels)
        return (present * weights * each(ones) + absent * each(0 * ones)).mean(-1)


class Number(OneClass):
    """Labels are floats. The one output is in standard deviations of the training set's."""

    def fitted(self, labels: np.ndarray) -> dict[str, Scaling]:
        center, scale = labels.mean(dtype=np.float64), labels.std(dtype=np.float64)
        return {"target": (np.array([center]), np.array([scale or 1.0]))}

    def scaled(self, labels: jax.Array, scaling: Mapping[str, Any]) -> jax.Array:
        return (labels - scaling["target"]["center"]) / scaling["target"]["scale"]

    def predictions(self, logits: jax.Array, scaling: Mapping[str, Any]) -> jax.Array:
        fitted = scaling.get("target")  # An own loop's model may have none.
        return logits * fitted["scale"] + fitted["center"] if fitted else logits

    def renormalised(self, joined: Any) -> Any:
        return joined

    def loss_name(self, name: str) -> str:
        return name

    def class_weights(self, labels: np.ndarray, outputs: int, power: float) -> np.ndarray:
        return np.ones(outputs, np.float32)

    def prior(self, labels: np.ndarray, outputs: int) -> np.ndarray:
        return np.zeros(outputs)

    def soft(self, labels: jax.Array, outputs: int) -> jax.Array:
        return labels

    def losses(self, loss: Loss, logits: jax.Array, labels: jax.Array, weights: Any) -> jax.Array:
        return loss(logits[..., 0], labels)


class Unlabelled(Number):
    """Labels are [examples, 0]. The outputs are features, to be alike for views of one example."""

    views = 2

    def outputs(self, classes: int) -> int:
        return 64

    def fitted(self, labels: np.ndarray) -> dict[str, Scaling]:
        return {}

    def scaled(self, labels: jax.Array, scaling: Mapping[str, Any]) -> jax.Array:
        return labels

    def losses(self, loss: Loss, logits: jax.Array, labels: jax.Array, weights: Any) -> jax.Array:
        return loss(*jnp.split(logits, 2, -2))


def _are_soft(labels: jax.Array) -> bool:
    return jnp.issubdtype(labels.dtype, jnp.floating)


Target = OneClass
CLASS, LABELS, NUMBER, NONE = OneClass(), SeveralLabels(), Number(), Unlabelled()


def of(labels: np.ndarray) -> Target:
    """That of `Examples.label`."""
    if labels.shape[1:] == (0,):
        return NONE
    return NUMBER if labels.dtype.kind == "f" else LABELS if labels.ndim == 2 else CLASS
