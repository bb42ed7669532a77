import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

from ecgjax.system import compile_cache


@pytest.fixture
def folder(own_cache, monkeypatch):
    """A compile cache of the test's own, which keeps every program."""
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(own_cache / "compiled"))
    options = {
        "jax_compilation_cache_dir": str(own_cache / "compiled"),
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    before = {name: jax.config.values[name] for name in options}

    def configure(values):
        for name, value in values.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()

    configure(options)
    yield own_cache / "compiled"
    configure(before)


def double():
    return jax.jit(lambda x: 2 * x)(np.float32(3))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kept", [0, 0.5, 0.999])
def test_an_entry_that_is_cut_short_is_written_again(folder, kept):
    double()
    (entry,) = folder.glob("*-cache")
    compile_cache.repair()
    whole = entry.read_bytes()
    entry.write_bytes(whole[: int(kept * len(whole))])
    compile_cache.repair()
    assert not entry.exists()
    assert double() == 6
    compile_cache.repair()
    assert entry.exists()
