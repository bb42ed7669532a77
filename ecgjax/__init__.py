"""Train, evaluate and apply ECG arrhythmia classifiers.

The names below are the whole public interface (docs/api.md); the subpackages are internal. Each
is imported on first use, so that `import ecgjax` loads neither JAX nor TFDS.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "EcgjaxError": "errors",
    "annotate": "jobs.annotate",
    "base_config": "config.loading",
    "evaluate": "jobs.evaluate",
    "export": "jobs.export",
    "load_config": "config.loading",
    "load_data": "jobs.load_data",
    "lr_find": "jobs.lr_find",
    "explain": "jobs.explain",
    "compare": "jobs.compare",
    "load_model": "inference.saved_model",
    "prepare": "jobs.prepare",
    "register": "jobs.register",
    "score": "jobs.score",
    "simulate": "jobs.simulate",
    "sweep": "jobs.sweep",
    "train": "jobs.train",
}
__all__ = [*_HOMES, "losses"]


def __getattr__(name: str) -> Any:
    if name == "losses":
        return importlib.import_module("ecgjax.losses")
    if name not in _HOMES:
        raise AttributeError(f"module 'ecgjax' has no attribute '{name}'")
    return getattr(importlib.import_module(f"ecgjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
