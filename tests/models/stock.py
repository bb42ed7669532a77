"""Each architecture again, as its paper draws it, in `lax` and stock Flax on a given variable tree.

They share no code with the package, and are in training mode without dropout.
"""

import collections

import flax.linen as nn
import jax.numpy as jnp
from jax import lax


class Layers:
    """Applies a tree's layers, each kind in the order of its names."""

    def __init__(self, params):
        self.params, self.used = params, collections.Counter()

    def next(self, kind):
        self.used[kind] += 1
        return self.params[f"{kind}_{self.used[kind] - 1}"]

    def module(self, kind):
        return Layers(self.next(kind))

    def conv(self, x, stride=1, dilation=1, valid=False):
        own = self.next("Conv")
        reach = 0 if valid else (len(own["kernel"]) - 1) * dilation
        edges, axes = [(reach // 2, reach - reach // 2)], ("NWC", "WIO", "NWC")
        y = lax.conv_general_dilated(x, own["kernel"], [stride], edges, None, [dilation], axes)
        return y + own.get("bias", 0)

    def norm(self, x, kind="BatchNorm"):
        axes = -1 if kind == "LayerNorm" else tuple(range(x.ndim - 1))
        epsilon, own = 1e-6 if kind == "LayerNorm" else 1e-5, self.next(kind)
        spread = jnp.sqrt(x.var(axes, keepdims=True) + epsilon)
        return (x - x.mean(axes, keepdims=True)) / spread * own["scale"] + own.get("bias", 0)

    def dense(self, x, name=None):
        own = self.params[name] if name else self.next("Dense")
        return x @ own["kernel"] + own["bias"]


def pool(x, window, stride, padding="VALID"):
    return nn.max_pool(x, (window,), (stride,), padding)


def flat(x):
    return x.reshape(len(x), -1)


def focal_cnn(net, model, x):
    for _ in range(2):
        for _ in range(3):
            x = nn.relu(net.conv(x, valid=True))
        x = net.norm(x)
    return net.dense(nn.relu(net.dense(x.mean(1))), "head")


def _lstm(weights, x):
    kernel, recurrent, bias = (jnp.split(each, 4, -1) for each in weights)
    cell = {f"i{gate}": {"kernel": kernel[i]} for i, gate in enumerate("ifgo")}
    cell |= {f"h{gate}": {"kernel": recurrent[i], "bias": bias[i]} for i, gate in enumerate("ifgo")}
    return nn.RNN(nn.LSTMCell(len(recurrent[0]))).apply({"params": {"cell": cell}}, x)[:, -1]


def bilstm(params, x):
    ways = zip(*(params[name] for name in ("kernel", "recurrent", "bias")), strict=True)
    return jnp.hstack([_lstm(*each) for each in zip(ways, [x, x[:, ::-1]], strict=True)])


def dual_cnn_bilstm(net, model, signal, rr):
    maps = []
    for branch in (net.module("Branch"), net.module("Branch")):
        x = signal
        for window in (4, 2, 2):
            y = nn.relu(branch.norm(branch.conv(x)))
            y = nn.relu(branch.norm(branch.conv(y)))
            x = pool(nn.relu(branch.norm(branch.conv(y)) + x), window, window)
        maps.append(x)
    steps = jnp.concatenate([*maps, rr[:, None].repeat(x.shape[1], 1)], -1)
    return net.dense(bilstm(net.next("BiLSTM"), steps), "head")


def vgg1(net, model, x):
    for stage, depth in enumerate([2, 2, 3, 3, 3]):
        for _ in range(depth):
            x = nn.relu(net.conv(x))
        x = pool(x, 2, 2) if stage < 4 else x.max(1)
    return net.dense(nn.relu(net.dense(x)), "head")


def vgg2(net, model, x):
    for depth in [2, 2, 2, 3]:
        for _ in range(depth):
            x = nn.relu(net.conv(x, valid=True))
        x = pool(x, 2, 2)
    return net.dense(nn.relu(net.dense(flat(x))), "head")


def resnet(net, model, x):
    x = pool(nn.relu(net.norm(net.conv(x, 2))), 3, 2)
    for stride in (1, 1, 2, 1, 2, 1, 2, 1):
        block = net.module("Block")
        y = block.norm(block.conv(nn.relu(block.norm(block.conv(x, stride)))))
        x = nn.relu(y + (block.norm(block.conv(x, stride)) if stride > 1 else x))
    return net.dense(x.mean(1), "head")


def dense_ecg(net, model, x):
    """Every layer normalises all its inputs anew, and a transition pools last."""
    x = pool(net.conv(x, model.stem_stride), model.stem_pool, model.stem_pool)
    with_weights = sorted(name for name in net.params if name.startswith("BatchNorm"))
    inner = Layers({f"BatchNorm_{i}": net.params[name] for i, name in enumerate(with_weights)})
    for block, depth in enumerate(model.depths):
        if block:
            x = nn.avg_pool(net.conv(nn.relu(net.norm(x, "Affine"))), (2,), (2,))
        for _ in range(depth):
            y = net.conv(nn.relu(net.norm(x, "Affine")))
            y = net.conv(nn.relu(inner.norm(y))) if model.bottleneck else y
            x = jnp.concatenate([x, y], -1)
    return net.dense(nn.relu(net.norm(x, "Affine")).mean(1), "head")


def kachuee_resnet(net, model, x):
    x = net.conv(x, valid=True)
    for _ in range(5):
        x = pool(nn.relu(net.conv(nn.relu(net.conv(x))) + x), 5, 2)
    return net.dense(net.dense(nn.relu(net.dense(flat(x)))), "head")


def _pooled_head(net, x):
    x = net.norm(jnp.hstack([flat(pool(x, x.shape[1], 1)), x.mean(1)]))
    return net.dense(net.norm(nn.relu(net.dense(x))), "head")


def xresnet1d101(net, model, x):
    for stride in (2, 1, 1):
        x = nn.relu(net.norm(net.conv(x, stride)))
    x = pool(x, 3, 2, [(1, 1)])
    for stage, depth in enumerate(model.depths):
        for stride in [2 if stage else 1] + [1] * (depth - 1):
            block = net.module("Bottleneck")
            y = nn.relu(block.norm(block.conv(x)))
            y = block.norm(block.conv(nn.relu(block.norm(block.conv(y, stride)))))
            if stride > 1:
                x = jnp.stack([x[:, t : t + 2].mean(1) for t in range(0, x.shape[1], 2)], 1)
            x = nn.relu(y + (x if x.shape == y.shape else block.norm(block.conv(x))))
    return _pooled_head(net, x)


def inception1d(net, model, x):
    for _ in range(model.depth // 3):
        y = x
        for _ in range(3):
            narrow = net.conv(y)
            branches = [net.conv(narrow) for _ in range(3)] + [net.conv(pool(y, 3, 1, "SAME"))]
            y = nn.relu(net.norm(jnp.concatenate(branches, -1)))
        x = nn.relu(y + net.norm(net.conv(x)))
    return _pooled_head(net, x)


def plain_resnet(net, model, x):
    x = nn.relu(net.norm(net.conv(x, 2)))
    for stage, depth in enumerate(model.depths):
        x = pool(x, 2, 2) if stage else x
        for _ in range(depth):
            x = nn.relu(x + net.norm(net.conv(nn.relu(net.norm(net.conv(x))))))
    return net.dense(net.norm(jnp.hstack([pool(x, x.shape[1], 1)[:, 0], x.mean(1)])), "head")


def _state_space(p, u):
    a = (-jnp.exp(p["log_decay"]) + 1j * p["frequency"]).reshape(u.shape[2], -1)
    held, c = jnp.exp(jnp.exp(p["log_step"])[:, None] * a), p["c_real"] + 1j * p["c_imaginary"]
    lag = jnp.arange(u.shape[1]) - jnp.arange(u.shape[1])[:, None]
    powers = held ** jnp.where(lag < 0, -lag - 1, lag)[..., None, None].astype(float)
    matrix = 2 * (c[(lag < 0) * 1] * (held - 1) / a * powers).sum(-1).real
    return (u[:, :, None] * matrix).sum(1) + p["d"] * u


def s4d(net, model, x):
    x = nn.relu(net.norm(net.conv(x, 4)))
    for _ in range(model.depth):
        y = nn.gelu(_state_space(net.next("StateSpace"), net.norm(x)))
        x += net.conv(y) * nn.sigmoid(net.conv(y))
    return net.dense(net.norm(x).mean(1), "head")


def patient_net(net, model, signal, rr):
    x = 3 * signal / jnp.sqrt(1 + 4 * jnp.abs(signal))
    x, shape = x.reshape(-1, *x.shape[2:]), net.module("_Morphology")
    for _ in range(4):
        x = nn.relu(shape.conv(x, 2))
    rhythm = net.module("_Rhythm")
    x = rhythm.dense(x.reshape(*signal.shape[:2], -1))
    x += rhythm.dense(nn.relu(rhythm.dense(jnp.arcsinh(rr / 2))))
    for dilation in (1, 2, 4, 8):
        x += rhythm.dense(nn.relu(rhythm.conv(rhythm.norm(x, "LayerNorm"), 1, dilation))) / 2
    return net.dense(nn.relu(rhythm.norm(x, "LayerNorm"))[None], "head")


def atrial_net(net, model, signal, timing):
    def spread(x):
        for dilation in (1, 2, 4, 8):
            x += net.dense(nn.relu(net.conv(x, 1, dilation))) / 2
        return net.norm(x, "LayerNorm")

    timing = nn.relu(net.dense(timing))
    rhythm = spread(timing)
    beat = nn.relu(net.dense(jnp.concatenate([signal[..., 0], timing], -1)))
    both = spread(net.dense(beat) + net.dense(rhythm))
    return jnp.stack([net.dense(both, "head"), net.dense(rhythm, "timing_head")])


def strip_net(net, model, x):
    for _ in range(5):
        x = nn.relu(net.conv(x, 2))
    x = jnp.hstack([x.mean(1), jnp.sqrt(x.var(1) + 1e-3)])
    return net.dense(nn.relu(net.dense(x)), "head")


dense_ecg_beats = dense_ecg_af = dense_ecg
