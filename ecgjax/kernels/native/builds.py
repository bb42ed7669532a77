"""How the kernels are compiled. setup.py runs this file, so it imports nothing of the package."""

import platform
import zlib
from pathlib import Path

FOLDER = Path(__file__).parent
FLAGS = (
    "-std=c++17",
    "-O3",
    "-g0",
    "-ffp-contract=fast",
    "-fvisibility=hidden",
    "-Wall",
    "-Wextra",
)
_AVX2 = ("-mavx2", "-mfma")
_X86 = {"avx512": (*_AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl"), "avx2": _AVX2}
_ARM: dict[str, tuple[str, ...]] = {"neon": ()}


def instruction_sets() -> dict[str, tuple[str, ...]]:
    """The builds for this kind of machine, the fastest first, each with its compiler flags."""
    if platform.system() == "Windows":
        return {}
    return {"x86_64": _X86, "aarch64": _ARM, "arm64": _ARM}.get(platform.machine(), {})


def sources() -> list[Path]:
    return sorted([*FOLDER.glob("*.h"), *FOLDER.glob("*.cc")])


def source_checksum() -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sources()))
