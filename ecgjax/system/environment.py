"""The ECGJAX_* environment variables, and the versions of what is installed."""

import contextlib
import importlib.metadata
import os
import platform
from pathlib import Path

import platformdirs

from ecgjax import __version__
from ecgjax.system.files import is_remote

_MIRRORS = ("https://physionet.org/files", "https://physionet-open.s3.amazonaws.com")
_PACKAGES = ("jax", "jaxlib", "libtpu", "flax", "optax", "numpy", "scipy")


def data_folder() -> Path | None:
    folder = os.environ.get("ECGJAX_DATA")
    return Path(folder).expanduser() if folder else None


def remote_cache() -> str | None:
    folder = os.environ.get("ECGJAX_CACHE", "")
    return folder.rstrip("/") if is_remote(folder) else None


def local_cache() -> Path:
    """Where this machine keeps builds. A gs:// cache is mirrored here."""
    folder = os.environ.get("ECGJAX_CACHE")
    if not folder or is_remote(folder):
        return platformdirs.user_cache_path("ecgjax")
    return Path(folder).expanduser().absolute()


def offline() -> bool:
    return os.environ.get("ECGJAX_OFFLINE", "").lower() not in ("", "0", "false", "no")


def mirrors() -> tuple[str, ...]:
    mirror = os.environ.get("ECGJAX_MIRROR")
    return (mirror.rstrip("/"),) if mirror else _MIRRORS


def compile_cache() -> str:
    return str(local_cache() / "compiled")


def versions() -> dict[str, str]:
    """Of Python, and of the packages that decide a run's numbers."""
    found = {"ecgjax": __version__}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    return found | {"python": platform.python_version()}
