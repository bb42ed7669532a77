import jax
import jax.numpy as jnp
import numpy as np
import orbax.checkpoint as ocp
import pytest
from etils import epath

import ecgjax
from ecgjax.training import checkpoints


@pytest.mark.parametrize("reader", [ocp.PyTreeCheckpointer, ocp.StandardCheckpointer])
def test_plain_orbax_restores_the_named_weights(run, reader):
    newest = max((run / "checkpoints").iterdir(), key=lambda step: int(step.name))
    tree = reader().restore(newest / "arrays")
    saved = ecgjax.load_model(run).variables
    for collection in ("params", "batch_stats"):
        jax.tree.map(np.testing.assert_array_equal, tree["best"][collection], saved[collection])
    assert tree["latest"]["step"] == int(newest.name)
    assert tree["latest"]["variables"]["params"]["head"]["kernel"].ndim == 2


def test_any_optimizers_state_comes_back_as_it_was(tmp_path):
    tree = {
        "layers": {"0": np.ones((2, 3), jnp.bfloat16), "1": np.zeros((0, 4), np.float32)},
        "search": (np.float32(np.inf), np.bool_(True), np.uint32(2**32 - 1), {}),
    }
    checkpoints.save(epath.Path(tmp_path), tree, checkpoints.Progress(step=3))
    restored, progress = checkpoints.restore(epath.Path(tmp_path), tree)
    assert progress.step == 3
    jax.tree.map(lambda a, b: np.testing.assert_array_equal(a, b, strict=True), restored, tree)
