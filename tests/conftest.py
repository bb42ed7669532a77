import gc
import logging
import os

import pytest

import ecgjax
from ecgjax import runtime
from ecgjax.system import environment
from tests.support import tiny_config

# Before any test starts JAX, so that this process rounds as the commands that it starts do.
os.environ.update(JAX_PLATFORMS="cpu", JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0.1")
# Programs here are small and run briefly, so optimising them would take longer than it saves.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
runtime.configure(None)
gc.set_threshold(50_000)  # Tracing makes many objects, and few of them are garbage.


@pytest.fixture(scope="session", autouse=True)
def isolated(tmp_path_factory):
    """No test downloads anything or touches the user's cache."""
    os.environ.update(ECGJAX_OFFLINE="1", ECGJAX_CACHE=str(tmp_path_factory.mktemp("cache")))
    runtime.configure(
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", environment.compile_cache())
    )
    os.environ.pop("ECGJAX_MIRROR", None)


@pytest.fixture(autouse=True)
def library_logging():
    """Undoes what the command does to logging, which would hide later records from caplog."""
    yield
    log = logging.getLogger("ecgjax")
    log.handlers, log.propagate = [], True
    log.setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def database(tmp_path_factory):
    return ecgjax.simulate(tmp_path_factory.mktemp("data") / "ward", patients=10, minutes=1.5)


@pytest.fixture(scope="session")
def run(database, tmp_path_factory):
    """A finished run, which tests must not change."""
    workdir = tmp_path_factory.mktemp("run")
    ecgjax.train(tiny_config(database), workdir)
    return workdir


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGJAX_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"
