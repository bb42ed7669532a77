import jax
import numpy as np

from ecgjax.models import FocalCNN, layers


def test_the_focal_cnn_trains_on_a_tpu_as_its_plain_layers_do():
    rng = np.random.default_rng(0)
    model, x = FocalCNN(3, width=4, dropout=0.3), rng.normal(size=(5, 12)).astype(np.float32)
    with layers.target("plain"):
        shapes = jax.eval_shape(model.init, jax.random.key(0), x)
    variables = jax.tree.map(lambda s: rng.normal(0.2, 0.6, s.shape).astype(np.float32), shapes)

    def on(platform):
        def loss(params):
            logits, changed = model.apply(
                {**variables, "params": params},
                x,
                train=True,
                rngs={"dropout": jax.random.key(1)},
                mutable=["batch_stats"],
            )
            return -jax.nn.log_softmax(logits)[:, 0].sum(), changed

        with layers.target(platform):
            traced = jax.jit(jax.value_and_grad(loss, has_aux=True)).trace(variables["params"])
        program = traced.lower().compile({"xla_backend_optimization_level": 0})
        return program(variables["params"]), str(traced.jaxpr)

    (found, own), (expected, plain) = on("tpu"), on("plain")
    assert own != plain
    assert all(np.abs(expected[1][name]["bias"]).max() > 1e-2 for name in ("Conv_2", "Conv_5"))
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, atol=1e-3 * np.abs(b).max())


def test_a_tpu_pools_inside_the_convolution():
    rng = np.random.default_rng(0)
    x, kernel = (rng.normal(size=shape).astype(np.float32) for shape in ((2, 7, 3), (1, 3, 4)))
    with layers.target("tpu"):
        found = layers.Conv(4, 1, use_bias=False, pool=2).apply({"params": {"kernel": kernel}}, x)
    np.testing.assert_allclose(found, x[:, :6].reshape(2, 3, 2, 3).mean(2) @ kernel[0], atol=1e-5)
