"""The ECGJAX_* environment variables."""

import os
from pathlib import Path

import platformdirs

from ecgjax.system.files import is_remote

_MIRRORS = ("https://physionet.org/files", "https://physionet-open.s3.amazonaws.com")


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
