"""Many small arrays as two long ones, for a GPU, where each array costs launches of its own."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

# Packing the gradients is one more pass over them, which a large model gains nothing by.
_MOST_NUMBERS = 2**24


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Packed:
    """A tree of float32 arrays. Whatever treats each number alike can work on it as it is."""

    matrices: Any  # [1, numbers]: the arrays of several axes, which weight decay knows by that.
    vectors: Any  # [numbers]: all the others.
    structure: Any = dataclasses.field(metadata={"static": True})
    shapes: tuple[tuple[int, ...], ...] = dataclasses.field(metadata={"static": True})


def suits(tree: Any) -> bool:
    leaves = jax.tree.leaves(tree)
    is_small = 0 < sum(x.size for x in leaves) <= _MOST_NUMBERS
    return is_small and all(x.dtype == np.float32 for x in leaves)


def pack(tree: Any) -> Packed:
    """Of NumPy's arrays or JAX's. A convolution's kernel lies as cuDNN reads it, outputs first."""
    leaves, structure = jax.tree.flatten(tree)
    xp: Any = np if all(isinstance(x, np.ndarray) for x in leaves) else jnp

    def joined(arrays: list[Any]) -> Any:
        rows = [(xp.moveaxis(x, -1, 0) if x.ndim > 2 else x).ravel() for x in arrays]
        return xp.concatenate(rows) if rows else None

    matrices = joined([x for x in leaves if x.ndim > 1])
    vectors = joined([x for x in leaves if x.ndim <= 1])
    shapes = tuple(x.shape for x in leaves)
    return Packed(None if matrices is None else matrices[None], vectors, structure, shapes)


def like(model: Any, tree: Any) -> Any:
    """`tree`, packed if `model` is."""
    return pack(tree) if isinstance(model, Packed) else tree


def unpacked(tree: Any) -> Any:
    """With every `Packed` in it replaced by the tree that it holds."""

    def is_packed(node: Any) -> bool:
        return isinstance(node, Packed)

    return jax.tree.map(lambda x: _unpack(x) if is_packed(x) else x, tree, is_leaf=is_packed)


def _unpack(packed: Packed) -> Any:
    matrices = iter(_cut(packed.matrices, [each for each in packed.shapes if len(each) > 1]))
    vectors = iter(_cut(packed.vectors, [each for each in packed.shapes if len(each) <= 1]))
    leaves = [next(matrices if len(shape) > 1 else vectors) for shape in packed.shapes]
    return packed.structure.unflatten(leaves)


def _cut(joined: Any, shapes: list[tuple[int, ...]]) -> list[Any]:
    if not shapes:
        return []
    xp: Any = np if isinstance(joined, np.ndarray) else jnp
    # One split, whose gradient is one concatenation. That of many slices is a sum of paddings.
    rows = xp.split(joined.ravel(), np.cumsum([math.prod(shape) for shape in shapes])[:-1])
    return [
        xp.moveaxis(row.reshape(shape[-1], *shape[:-1]), 0, -1)
        if len(shape) > 2
        else row.reshape(shape)
        for row, shape in zip(rows, shapes, strict=True)
    ]
