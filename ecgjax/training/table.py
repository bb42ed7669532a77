"""The training set as one matrix, from which a device gathers a batch in one operation."""

import itertools
import math

import jax
import numpy as np

from ecgjax.datasets import lazy
from ecgjax.datasets.examples import Examples
from ecgjax.parallel import devices

# A TPU stores an array in whichever order needs the least padding to tiles of this shape. Unless
# that order is row by row, every gather of rows begins by copying the whole array.
_TILE = (8, 128)
_WORDS_PER_COPY = 2**22


class Table:
    """A row of 32-bit words for each example: its inputs, its label and its run of beats."""

    def __init__(self, examples: Examples) -> None:
        self._examples = examples
        self._shapes = examples.input_shapes
        widths = [*map(math.prod, self._shapes.values()), math.prod(examples.label.shape[1:]), 1]
        self._columns = [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *widths]))]
        self.size = len(examples)
        rows, words = (1, 1) if devices.on_cpu() else _TILE
        self.shape = (-(-self.size // rows) * rows, -(-sum(widths) // words) * words)
        self.nbytes = 4 * math.prod(self.shape)

    def pack(self) -> np.ndarray:
        """The matrix. It is filled piece by piece, so that the host holds no third copy."""
        words = lazy.aligned(self.shape, np.dtype(np.int32))
        words.fill(0)
        *inputs, label, run = (words[: self.size, column] for column in self._columns)
        known = self._examples.label.reshape(label.shape)
        label[:] = known.astype(np.float32).view(np.int32) if known.dtype.kind == "f" else known
        run[:, 0] = self._examples.runs()
        piece = max(_WORDS_PER_COPY // self.shape[1], 1)
        for start in range(0, self.size, piece):
            rows = slice(start, start + piece)
            for target, x in zip(inputs, self._examples.inputs(rows).values(), strict=True):
                target.view(np.float32)[rows] = x.reshape(len(x), -1)
        return words

    def read(
        self, words: jax.Array, rows: jax.Array
    ) -> tuple[dict[str, jax.Array], jax.Array, jax.Array]:
        """The inputs, labels and runs at `rows` of the packed matrix."""
        found = words.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)
        *parts, label, run = (found[..., column] for column in self._columns)
        inputs = {
            name: jax.lax.bitcast_convert_type(part, np.float32).reshape(*rows.shape, *shape)
            for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }
        known = self._examples.label
        label = label.reshape(*rows.shape, *known.shape[1:])
        if known.dtype.kind == "f":
            label = jax.lax.bitcast_convert_type(label, np.float32)
        return inputs, label.astype(jax.dtypes.canonicalize_dtype(known.dtype)), run[..., 0]

    def zero(self, words: jax.Array) -> jax.Array:
        """The first example's run, which is 0, for a program to add to one of its results.

        A TPU takes an array that is only gathered from for a layer's weights and, where it fits,
        copies all of it into fast memory at every dispatch. Any other use stops that.
        """
        return words[0, self._columns[-1].start]
