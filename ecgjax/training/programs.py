"""What each device runs, described by shapes alone, so that it can be built for absent chips."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax

from ecgjax.parallel import devices, gpu_options


@dataclasses.dataclass(frozen=True)
class Compiled:
    """A program as the compiler left it."""

    executable: Any
    flops: int  # Of one device's matrix products and convolutions.

    @property
    def output_bytes(self) -> int:
        return self.executable.memory_analysis().output_size_in_bytes

    @property
    def memory_bytes(self) -> int:
        return memory_bytes(self.executable)


def memory_bytes(executable: Any) -> int:
    """All that one device holds while it runs the program."""
    sizes = executable.memory_analysis()
    held = sizes.argument_size_in_bytes + sizes.output_size_in_bytes - sizes.alias_size_in_bytes
    return held + sizes.temp_size_in_bytes + sizes.generated_code_size_in_bytes


@dataclasses.dataclass(frozen=True)
class Program:
    """A function that `devices.parallel` runs, and one device's arguments to it."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]  # Trees of anything with a shape and a dtype.
    donate: tuple[int, ...] = ()
    graph: bool = False

    def arguments_on(self, chips: Sequence[Any]) -> tuple[Any, ...]:
        sharding = devices.one_slice_each(chips)
        return jax.tree.map(
            lambda x: jax.ShapeDtypeStruct((len(chips), *x.shape), x.dtype, sharding=sharding),
            self.arguments,
        )

    def trace(self, chips: Sequence[Any]) -> Any:
        sharding, options = devices.one_slice_each(chips), gpu_options.options(graph=self.graph)
        spread = devices.spread(self.function, sharding, self.donate, options)
        return spread.trace(*self.arguments_on(chips))

    def compile(self, chips: Sequence[Any]) -> Compiled:
        """For `chips`, which may be real devices or those of a described topology."""
        traced = self.trace(chips)
        return Compiled(traced.lower().compile(), product_flops(traced.jaxpr))


def product_flops(jaxpr: Any) -> int:
    """The multiplications and additions in a traced program's matrix products and convolutions."""
    return sum(map(_equation_flops, getattr(jaxpr, "jaxpr", jaxpr).eqns))


def _equation_flops(equation: Any) -> int:
    name, options = equation.primitive.name, equation.params
    if name not in ("dot_general", "conv_general_dilated"):
        inner = (x for x in options.values() if hasattr(x, "eqns") or hasattr(x, "jaxpr"))
        return (options["length"] if name == "scan" else 1) * sum(map(product_flops, inner))
    outputs, right = equation.outvars[0].aval.size, equation.invars[1].aval
    if name == "dot_general":
        (_, summed), _ = options["dimension_numbers"]
        return 2 * outputs * math.prod(right.shape[axis] for axis in summed)
    window = right.size // right.shape[options["dimension_numbers"].rhs_spec[0]]
    # The gradient of a strided convolution spreads its input out with zeros, which are no work.
    return 2 * outputs * window // math.prod(options["lhs_dilation"])
