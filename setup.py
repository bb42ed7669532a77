"""Builds the native CPU kernels where it can. setup.cfg has the rest of the packaging."""

import importlib.util
import os
import runpy
import shlex
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

PACKAGE = "ecgjax.kernels.native"
FOLDER = PACKAGE.replace(".", "/")


class BuildKernels(build_ext):
    build_temp: str

    def build_extension(self, extension: Extension) -> None:
        # One source is compiled several ways, and the object files must not meet.
        shared = self.build_temp
        self.build_temp = str(Path(shared, extension.name))
        try:
            super().build_extension(extension)
        finally:
            self.build_temp = shared


def extensions() -> list[Extension]:
    """Plain shared libraries. If one fails to compile, the package installs without it."""
    builds, jaxlib = runpy.run_path(f"{FOLDER}/builds.py"), importlib.util.find_spec("jaxlib")
    if jaxlib is None or not jaxlib.submodule_search_locations:
        return []
    headers = Path(jaxlib.submodule_search_locations[0], "include")
    common = [*builds["FLAGS"], "-isystem", str(headers)]
    common.append(f"-DSOURCE_CHECKSUM={builds['source_checksum']()}u")
    common += shlex.split(os.environ.get("CXXFLAGS", ""))  # Last, so that they win.
    sets = builds["instruction_sets"]()
    wanted = {name: ("kernels.cc", [*common, *flags]) for name, flags in sets.items()}
    if any(sets.values()):
        wanted["processor"] = ("processor.cc", [])
    return [
        Extension(
            f"{PACKAGE}._{name}",
            [f"{FOLDER}/{source}"],
            depends=[f"{FOLDER}/{path.name}" for path in builds["sources"]()],
            extra_compile_args=flags,
            optional=True,
            py_limited_api=True,
        )
        for name, (source, flags) in wanted.items()
    ]


setup(
    packages=[*find_packages(include=["ecgjax", "ecgjax.*"]), "ecgjax.configs"],
    ext_modules=extensions(),
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
