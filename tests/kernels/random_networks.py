"""Seeded networks of stock Flax layers, some of which the pass knows and some not."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.models import layers

PADDINGS = ["SAME", "SAME", "VALID", "CAUSAL", "CIRCULAR", [(4, 0)], [(0, 7)], [(-1, 2)]]


class RandomNetwork(nn.Module):
    seed: int
    axis_name: str | None = None
    depth: int = 7

    @nn.compact
    def __call__(self, x, train):
        random, earlier = np.random.default_rng(self.seed), [x]

        def pick(*choices):
            return choices[random.integers(len(choices))]

        def conv(x, features=None, padding=None):
            is_free = padding is None and x.shape[1] > 12
            return nn.Conv(
                features or pick(3, 8, 12, 16, 17),
                pick(1, 2, 3, 5),
                pick(1, 1, 2) if is_free else 1,
                pick(*PADDINGS) if is_free else "SAME",
                kernel_dilation=pick(1, 1, 1, 2),
                use_bias=pick(True, False),
            )(x)

        def norm(x):
            affine = {"use_scale": pick(True, True, False), "use_bias": pick(True, True, False)}
            return nn.BatchNorm(not train, axis_name=self.axis_name, **affine)(x)

        def residual(x):
            y = conv(nn.relu(norm(conv(x, padding="SAME"))), x.shape[-1], "SAME")
            return nn.relu(pick(norm, lambda y: y)(y) + x)

        def joined(x):
            others = [y for y in earlier if y.shape[1] == x.shape[1]]
            return jnp.concatenate([pick(*others), conv(x, padding="SAME"), x][: pick(2, 3)], -1)

        def pool(x):
            window, stride = pick((2, 2), (2, 2), (3, 1), (3, 2))
            padding = pick("SAME", "VALID") if x.shape[1] > 6 else "SAME"
            return pick(nn.max_pool, nn.avg_pool)(x, (window,), (stride,), padding)

        steps = [
            *(conv, norm, nn.relu, residual, joined, pool, pool),
            lambda x: nn.relu(norm(conv(x))),
            lambda x: conv(nn.relu(norm(joined(x)))),
            lambda x: norm(nn.relu(conv(x))),
            lambda x: norm(layers.Dropout(0.3)(conv(x), train)),
            lambda x: layers.Dropout(0.3)(nn.relu(norm(x)), train),
            lambda x: nn.Dropout(0.3, deterministic=not train)(x),
            lambda x: nn.Conv(5, 1)(nn.avg_pool(x, (2,), (2,))) if x.shape[1] > 3 else x,
            lambda x: nn.ConvTranspose(4, 3, 2)(x),
            lambda x: nn.Conv(x.shape[-1], 3, feature_group_count=x.shape[-1])(x),
            lambda x: x * nn.sigmoid(nn.Dense(x.shape[-1])(x.mean(1)))[:, None],
            lambda x: nn.gelu(conv(x)) + x.mean(),
            lambda x: nn.remat(nn.Conv)(4, 3)(x),
        ]
        x = conv(x)
        for _ in range(self.depth):
            earlier.append(x)
            x = pick(*steps)(x)
        return x + pick(*earlier).mean()


def random_variables(module, *arguments):
    """Drawn in NumPy, since compiling `init` would take as long as a test."""
    random = np.random.default_rng(0)

    def draw(path, leaf):
        if path[-1].key in ("kernel", "recurrent"):
            return random.normal(0, np.sqrt(2 * leaf.shape[-1] / leaf.size), leaf.shape).astype("f")
        mean = path[-1].key in ("scale", "var")
        return random.uniform(mean - 0.2, mean + 0.2, leaf.shape).astype("f")

    shapes = jax.eval_shape(lambda: module.init(jax.random.key(0), *arguments))
    return jax.tree.map_with_path(draw, shapes)
