"""The Keras side of the throughput benchmark: two twins on TensorFlow's CPU build.

A variant is "graph", a `tf.function`, or "xla", the same with `jit_compile`.
"""

import os
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.speed import runners

os.environ["KERAS_BACKEND"] = "tensorflow"
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "1")  # By default, only on some Intel processors.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")

import keras
import tensorflow as tf
from keras import layers


class Dropout(layers.Layer):
    """Dropout whose rate is data, so that a compiled program can be checked with it set to 0."""

    def __init__(self, share: tf.Variable) -> None:
        super().__init__()
        self.share = lambda: share.read_value()  # Hidden from Keras, as it is not a weight.

    def call(self, x: Any, training: bool = False) -> Any:
        return tf.nn.dropout(x, self.share()) if training else x


# The signal is [batch, 1, time, leads]: TensorFlow fuses a bias and a ReLU only into `Conv2D`.
def focal_cnn(x: Any, spec: Any, dropout: tf.Variable) -> Any:
    for _ in range(2):
        for _ in range(3):
            x = layers.Conv2D(spec.width, (1, 2), activation="relu")(x)
        x = Dropout(dropout)(layers.BatchNormalization(epsilon=1e-5)(x))
    return layers.Dense(128, "relu")(layers.GlobalAveragePooling2D()(x))


def kachuee_resnet(x: Any, spec: Any, dropout: tf.Variable) -> Any:
    x = layers.Conv2D(spec.width, (1, 5))(x)
    for _ in range(5):
        y = layers.Conv2D(spec.width, (1, 5), padding="same", activation="relu")(x)
        x = layers.ReLU()(layers.Conv2D(spec.width, (1, 5), padding="same")(y) + x)
        x = layers.MaxPooling2D((1, 5), (1, 2))(x)
    x = layers.Flatten()(x)
    return layers.Dense(32)(layers.Dense(32, "relu")(Dropout(dropout)(x) if spec.dropout else x))


TWINS = {"FocalCNN": focal_cnn, "KachueeResNet": kachuee_resnet}


class Side(runners.Peer):
    def __init__(self, problem: runners.Problem) -> None:
        super().__init__(problem)
        self.signal, self.target = tf.constant(self.inputs["signal"][:, None]), self.labels
        self.order = np.random.default_rng(0).permutation(len(self.labels))
        self.dropout = tf.Variable(problem.fields["dropout"], trainable=False)
        self._built: dict[tuple[str, str], Callable[[Any], Any]] = {}

    def about(self) -> dict[str, str]:
        return {"tensorflow": tf.__version__, "keras": keras.__version__}

    def variants(self) -> list[str]:
        return ["graph", "xla"]

    def _twin(self) -> keras.Model:
        spec, signal = (
            types.SimpleNamespace(**self.problem.fields),
            keras.Input(self.signal.shape[1:]),
        )
        features = TWINS[self.problem.architecture](signal, spec, self.dropout)
        model = keras.Model(signal, layers.Dense(spec.num_classes)(features))
        if self.weights:
            own = model.trainable_weights + model.non_trainable_weights
            ours = self.weights.parameters + self.weights.statistics
            for variable, array in zip(own, ours, strict=True):
                variable.assign(array.reshape(variable.shape))
        return model

    def _step(self, task: str, variant: str) -> Callable[[Any], Any]:
        """A function from rows of the examples to their logits."""
        model, first = self._twin(), self.signal[: self.batch_size]
        traced = tf.function(jit_compile=variant == "xla", autograph=False)
        if task == "inference":
            forward = traced(lambda signal: model(signal, training=False))
            return lambda rows: forward(first)
        optimizer = keras.optimizers.Adam(self.problem.learning_rate)
        optimizer.build(model.trainable_weights)

        @traced
        def train(signal: Any, target: Any) -> Any:
            with tf.GradientTape() as tape:
                logits = model(signal, training=True)
                each = tf.nn.sparse_softmax_cross_entropy_with_logits(target, logits)
                if self.problem.focal_gamma:
                    each *= (1 - tf.exp(-each)) ** self.problem.focal_gamma
                loss = tf.reduce_mean(each)
            optimizer.apply(tape.gradient(loss, model.trainable_weights))
            return logits

        return lambda rows: train(tf.gather(self.signal, rows), self.target[rows])

    def _steps(self, task: str, variant: str, batches: np.ndarray) -> np.ndarray:
        if (task, variant) not in self._built:
            self._built[task, variant] = self._step(task, variant)
        return [self._built[task, variant](rows) for rows in batches][-1].numpy()

    def run(self, task: str, variant: str, steps: int) -> None:
        self._steps(task, variant, self.order.reshape(-1, self.batch_size)[:steps])

    def logits(self, task: str, variant: str) -> np.ndarray:
        self.dropout.assign(0.0)
        logits = self._steps(task, variant, np.arange(self.batch_size)[None])
        self.dropout.assign(self.problem.fields["dropout"])
        return logits

    def multiply(self, matrix: np.ndarray) -> None:
        tf.matmul(matrix, matrix).numpy()
