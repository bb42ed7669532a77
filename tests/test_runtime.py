import pytest

from ecgjax import runtime
from tests.support import finish, start


@pytest.mark.parametrize(
    ("platforms", "plugin", "expected"),
    [("tpu", None, True), ("cuda,cpu", None, True), ("cpu", "libtpu", False), ("", "libtpu", True)],
)
def test_an_accelerators_host_keeps_its_allocator(platforms, plugin, expected, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", platforms)
    monkeypatch.setattr("importlib.util.find_spec", lambda name: name == plugin)
    monkeypatch.setattr("platform.libc_ver", lambda: ("glibc", "2.36"))
    assert runtime._allocator_can_be_tuned() != expected


LIBRARY_CALLS = """
import os, sys
import numpy as np
import ecgjax
from tests.support import tiny_config
ecgjax.train(tiny_config(sys.argv[1], train__epochs=1), sys.argv[2])
ecgjax.annotate(np.sin(np.arange(2000) / 50) ** 63, 250, model=ecgjax.load_model(sys.argv[2]))
print(repr(os.environ["XLA_FLAGS"]), ecgjax.runtime.tune_allocator.cache_info().misses)
"""


def test_library_calls_leave_their_process_alone(database, tmp_path):
    assert finish(start("-c", LIBRARY_CALLS, database, tmp_path, XLA_FLAGS="")).endswith("'' 0\n")
