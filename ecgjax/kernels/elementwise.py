"""What a layer does to each value by itself. The kernels do it as they read or write."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from ecgjax.kernels import masking

Array = jax.Array


@jax.custom_jvp
def _relu(x: Array) -> Array:
    """ReLU whose gradient reads its output, which the next layer keeps anyway, not its input."""
    return jnp.maximum(x, 0)


_relu.defjvps(lambda tangent, y, x: jnp.where(y > 0, tangent, 0))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Elementwise:
    """`dropout(relu(x * scale + shift + residual))`, with a scale and a shift for each channel."""

    scale: Array | None = None
    shift: Array | None = None
    residual: Array | None = None
    relu: bool = dataclasses.field(default=False, metadata={"static": True})
    words: Array | None = None  # These two are `masking.dropped`'s.
    threshold: int = dataclasses.field(default=0, metadata={"static": True})

    @property
    def is_linear(self) -> bool:
        """Whether a further scale and shift can be merged with these."""
        return self.residual is None and not self.relu and self.words is None

    @property
    def is_identity(self) -> bool:
        return self.is_linear and self.scale is None and self.shift is None

    def but(self, **changes: Any) -> "Elementwise":
        return dataclasses.replace(self, **changes)

    def __call__(self, x: Array, dtype: Any = None) -> Array:
        """In XLA's operations. The result has `dtype`, or that of `x`."""
        y = x if self.scale is None else x * self.scale[None, None]
        y = (y if self.shift is None else y + self.shift[None, None]).astype(dtype or x.dtype)
        y = y if self.residual is None else y + self.residual.astype(y.dtype)
        y = _relu(y) if self.relu else y
        return y if self.words is None else masking.dropped(y, self.words, self.threshold)


def joined(pieces: Sequence[Array]) -> Array:
    return pieces[0] if len(pieces) == 1 else jnp.concatenate(pieces, -1)


def moments(x: Array) -> tuple[Array, Array]:
    """Each channel's sums of `x` and of its square, in float32."""
    wide = x.astype(jnp.float32)
    return wide.sum((0, 1)), jnp.square(wide).sum((0, 1))
