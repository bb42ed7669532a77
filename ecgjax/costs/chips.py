"""The chips that a run can be compiled for. TPUs have the names that Google Cloud gives them."""

import dataclasses
import re

from ecgjax.costs.gpus import GPUS, Gpu
from ecgjax.errors import EcgjaxError

_GIB = 2**30
_GPUS_IN_A_HOST = 8


@dataclasses.dataclass(frozen=True)
class Chip:
    name: str
    hertz: float
    peak_flops: float  # In bfloat16.
    memory_bytes: int
    bytes_per_second: float  # To and from that memory.
    cores: int  # Two work as one device, but each counts in a slice's name.
    largest_slice: int  # In chips.

    @property
    def bytes_per_cycle(self) -> float:
        return self.bytes_per_second / self.hertz


CHIPS = {
    chip.name: chip
    for chip in (
        Chip("v4", 1.05e9, 275e12, 32 * _GIB, 1.23e12, cores=2, largest_slice=2048),
        Chip("v5e", 1.5e9, 197e12, 16 * _GIB, 0.82e12, cores=1, largest_slice=256),
        Chip("v5p", 1.75e9, 459e12, 95 * _GIB, 2.77e12, cores=2, largest_slice=4096),
        Chip("v6e", 1.75e9, 918e12, 32 * _GIB, 1.64e12, cores=1, largest_slice=256),
    )
}


@dataclasses.dataclass(frozen=True)
class Target:
    name: str
    chip: Chip | Gpu
    count: int  # Of chips, each of which is one device.

    @classmethod
    def parse(cls, name: str) -> "Target":
        """A target such as "v5e-8" or "a100". A chip's name alone, or with "-1", is one chip."""
        spelt = str(name).strip().lower().replace("v5litepod", "v5e")
        found = re.fullmatch(r"(\w+)(?:-(\d{1,6}))?", spelt)
        if not found or not (chip := CHIPS.get(found[1]) or GPUS.get(found[1])):
            raise EcgjaxError(
                f"Unknown target '{name}'. Name a GPU ({', '.join(GPUS)}), or a TPU "
                f"({', '.join(CHIPS)}) and the size of its slice, as in v5e-1, v6e-8 or v4-32."
            )
        size = int(found[2] or 1)
        if isinstance(chip, Gpu):
            if not 0 < size <= _GPUS_IN_A_HOST:
                raise EcgjaxError(
                    f"Unknown target '{name}'. The number after {chip.name} counts the GPUs of "
                    f"one machine, from 1 to {_GPUS_IN_A_HOST}."
                )
            return cls(f"{chip.name}-{size}".removesuffix("-1"), chip, size)
        largest = chip.largest_slice * chip.cores
        if size.bit_count() != 1 or size > largest:
            raise EcgjaxError(
                f"Unknown target '{name}'. The size of a {chip.name} slice is 1, 2, 4, 8, ... "
                f"up to {largest}."
            )
        return cls(f"{chip.name}-{size}", chip, max(size // chip.cores, 1))

    @property
    def platform(self) -> str:
        return "gpu" if isinstance(self.chip, Gpu) else "tpu"

    @property
    def topology(self) -> str:
        """The most compact grid that holds the chips. A TPU's smallest has four, as a host does."""
        if isinstance(self.chip, Gpu):
            return f"1x1x{self.count}"
        sides = [2, 2, 1] if self.chip.cores == 2 else [2, 2]
        for _ in range(self.count.bit_length() - 3):
            sides = sorted(sides)
            sides[0] *= 2
        ordered = sides if 1 in sides else sorted(sides)
        return f"{self.chip.name}:{'x'.join(map(str, ordered))}"
