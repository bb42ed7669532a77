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


HOLE_IN_THE_HEAP = """
import numpy as np
from ecgjax import runtime
runtime.tune_allocator()
limit = runtime.HeapLimit()
freed, kept = np.ones(2**29, np.uint8), np.ones(2**20)
del freed
before = runtime._resident()
limit()
print(round((before - runtime._resident()) / 2**29))
for step in range(8):
    scratch = np.ones(2**29, np.uint8)
    del scratch
    before = runtime._resident()
    limit()
    assert runtime._resident() > before - 2**28, step
"""


@pytest.mark.skipif(not runtime._allocator_can_be_tuned(), reason="needs glibc and a CPU")
def test_a_large_hole_in_the_tuned_heap_is_given_back_but_not_a_steps_scratch():
    assert finish(start("-c", HOLE_IN_THE_HEAP, JAX_PLATFORMS="cpu")) == "1\n"
