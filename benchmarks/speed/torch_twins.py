"""The architectures in PyTorch, for the throughput benchmark.

A twin is built from the fields of its Flax module and the shapes of one example, in any `Form`.
It takes `signal` in that form's layout, and `rr` as [batch, features].
"""

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from benchmarks.speed.torch_layers import (
    Affine,
    Dropout,
    Flatten,
    Form,
    GlobalAverage,
    GlobalMax,
    MaxAndAverage,
    time_major,
)


def dropout(rate: float) -> list[nn.Module]:
    return [Dropout(rate)] if rate else []


class Stack(nn.Sequential):
    """A network that reads the signal alone."""

    def forward(self, signal: Tensor, rr: Tensor) -> Tensor:  # type: ignore[override]
        return super().forward(signal)


class Residual(nn.Module):
    def __init__(self, body: list[nn.Module], shortcut: list[nn.Module]) -> None:
        super().__init__()
        self.body, self.shortcut = nn.Sequential(*body), nn.Sequential(*shortcut)

    def forward(self, x: Tensor) -> Tensor:
        return F.relu(self.body(x).add_(self.shortcut(x)), inplace=True)


class DenseLayer(nn.Sequential):
    def forward(self, x: Tensor) -> Tensor:
        return torch.cat([x, super().forward(x)], 1)


def focal_cnn(form: Form, spec: Any, leads: int, rr_features: int) -> nn.Module:
    stack: list[nn.Module] = []
    for _ in range(2):
        for _ in range(3):
            stack += [form.conv(leads, spec.width, 2), form.relu()]
            leads = spec.width
        stack += [form.norm(spec.width), *dropout(spec.dropout)]
    stack += [GlobalAverage(), nn.Linear(spec.width, 128), form.relu()]
    return Stack(*stack, nn.Linear(128, spec.num_classes))


def vgg1(form: Form, spec: Any, leads: int, rr_features: int) -> nn.Module:
    stack: list[nn.Module] = []
    for stage, (multiple, depth) in enumerate([(1, 2), (2, 2), (4, 3), (8, 3), (8, 3)]):
        for _ in range(depth):
            stack += [form.same_conv(leads, multiple * spec.width, 3, bias=True), form.relu()]
            leads = multiple * spec.width
        stack.append(form.max_pool(2, 2) if stage < 4 else GlobalMax())
    stack += [nn.Linear(leads, 512), form.relu(), *dropout(spec.dropout)]
    return Stack(*stack, nn.Linear(512, spec.num_classes))


def vgg2(form: Form, spec: Any, leads: int, rr_features: int) -> nn.Module:
    stack: list[nn.Module] = []
    for stage, depth in enumerate([2, 2, 2, 3]):
        for _ in range(depth):
            stack += [form.conv(leads, spec.width * 2**stage, 3), form.relu()]
            leads = spec.width * 2**stage
        stack += [form.max_pool(2, 2), *dropout(spec.dropout)]
    stack += [Flatten(), nn.LazyLinear(30), form.relu()]
    return Stack(*stack, nn.Linear(30, spec.num_classes))


def _conv_norm(
    form: Form, inputs: int, outputs: int, size: int, stride: int = 1
) -> list[nn.Module]:
    return [form.same_conv(inputs, outputs, size, stride), form.norm(outputs)]


def resnet(form: Form, spec: Any, leads: int, rr_features: int) -> nn.Module:
    conv_norm = functools.partial(_conv_norm, form)
    stack = [*conv_norm(leads, spec.width, 7, 2), form.relu(), form.max_pool(3, 2)]
    inputs = spec.width
    for stage in range(4):
        width = spec.width * 2**stage
        for stride in (2 if stage else 1, 1):
            body = [*conv_norm(inputs, width, 3, stride), form.relu(), *conv_norm(width, width, 3)]
            stack.append(Residual(body, conv_norm(inputs, width, 1, stride) if stride > 1 else []))
            inputs = width
    stack += [GlobalAverage(), *dropout(spec.dropout)]
    return Stack(*stack, nn.Linear(inputs, spec.num_classes))


def kachuee_resnet(form: Form, spec: Any, leads: int, rr_features: int) -> nn.Module:
    stack = [form.conv(leads, spec.width, 5)]
    for _ in range(5):
        first, second = (form.same_conv(spec.width, spec.width, 5, bias=True) for _ in range(2))
        stack += [Residual([first, form.relu(), second], []), form.max_pool(5, 2)]
    stack += [Flatten(), *dropout(spec.dropout), nn.LazyLinear(32), form.relu()]
    return Stack(*stack, nn.Linear(32, 32), nn.Linear(32, spec.num_classes))


def dense_ecg(form: Form, spec: Any, leads: int, rr_features: int) -> nn.Module:
    """With our shortcuts: a channel is standardised once, and a transition pools first."""
    channels = 2 * spec.width
    stack = [form.same_conv(leads, channels, spec.stem_kernel, spec.stem_stride)]
    if spec.stem_pool > 1:
        stack.append(form.max_pool(spec.stem_pool, spec.stem_pool))
    for block, depth in enumerate(spec.depths):
        if block:
            kept = int(channels * (1 - spec.reduction))
            stack += [
                Affine(channels),
                form.relu(),
                form.avg_pool(2),
                form.same_conv(channels, kept, 1),
            ]
            channels = kept
        stack.append(form.norm(channels, affine=False))
        for _ in range(depth):
            layer = [Affine(channels), form.relu()]
            if neck := spec.bottleneck * spec.width:
                layer += [form.same_conv(channels, neck, 1), form.norm(neck), form.relu()]
            layer.append(form.same_conv(neck or channels, spec.width, spec.kernel_size))
            layer += [*dropout(spec.dropout), form.norm(spec.width, affine=False)]
            stack.append(DenseLayer(*layer))
            channels += spec.width
    stack += [Affine(channels), form.relu(), GlobalAverage()]
    return Stack(*stack, nn.Linear(channels, spec.num_classes))


def _pooled_head(spec: Any, channels: int) -> list[nn.Module]:
    stack = [MaxAndAverage(), nn.BatchNorm1d(2 * channels), *dropout(spec.dropout / 2)]
    stack += [nn.Linear(2 * channels, 128), nn.ReLU(), nn.BatchNorm1d(128)]
    return [*stack, *dropout(spec.dropout), nn.Linear(128, spec.num_classes)]


def xresnet(form: Form, spec: Any, leads: int, rr_features: int) -> nn.Module:
    conv_norm, width, size = functools.partial(_conv_norm, form), spec.width, spec.kernel_size
    stack, inputs = [], leads
    for outputs, stride in ((width // 2, 2), (width // 2, 1), (width, 1)):
        stack += [*conv_norm(inputs, outputs, size, stride), form.relu()]
        inputs = outputs
    stack.append(form.max_pool(3, 2, 1))
    for stage, depth in enumerate(spec.depths):
        for block in range(depth):
            stride = 2 if stage and not block else 1
            body = [*conv_norm(inputs, width, 1), form.relu()]
            body += [*conv_norm(width, width, size, stride), form.relu()]
            body += conv_norm(width, 4 * width, 1)
            shortcut = [form.avg_pool(2, ceil_mode=True)] if stride > 1 else []
            shortcut += conv_norm(inputs, 4 * width, 1) if inputs != 4 * width else []
            stack.append(Residual(body, shortcut))
            inputs = 4 * width
    return Stack(*stack, *_pooled_head(spec, inputs))


class InceptionBranches(nn.Module):
    def __init__(self, form: Form, spec: Any, inputs: int) -> None:
        super().__init__()
        self.narrow = form.same_conv(inputs, spec.width, 1)
        convolutions = (form.same_conv(spec.width, spec.width, k) for k in spec.kernel_sizes)
        self.long = nn.ModuleList(convolutions)
        self.pooled = nn.Sequential(form.max_pool(3, 1, 1), form.same_conv(inputs, spec.width, 1))

    def forward(self, x: Tensor) -> Tensor:
        narrow = self.narrow(x)
        return torch.cat([*(conv(narrow) for conv in self.long), self.pooled(x)], 1)


class Shortcut(Residual):
    """Round layers that end in a ReLU, whose result must not be overwritten."""

    def forward(self, x: Tensor) -> Tensor:
        return F.relu(self.shortcut(x).add_(self.body(x)), inplace=True)


def inception(form: Form, spec: Any, leads: int, rr_features: int) -> nn.Module:
    channels, stack = (len(spec.kernel_sizes) + 1) * spec.width, []
    for inputs in [leads] + [channels] * (spec.depth // 3 - 1):
        body = []
        for width in (inputs, channels, channels):
            body += [InceptionBranches(form, spec, width), form.norm(channels), form.relu()]
        stack.append(Shortcut(body, _conv_norm(form, inputs, channels, 1)))
    return Stack(*stack, *_pooled_head(spec, channels))


class DualCNNBiLSTM(nn.Module):
    """The thesis's own, whose BiLSTM has one step: 12 steps of both branches' maps, flattened."""

    def __init__(self, form: Form, spec: Any, leads: int, rr_features: int) -> None:
        super().__init__()
        self.branches = nn.ModuleList(self._branch(form, leads, spec.width, k) for k in (8, 64))
        self.lstm = nn.LSTM(24 * spec.width + rr_features, 64, batch_first=True, bidirectional=True)
        # PyTorch's LSTM has two biases that are only ever added together; Flax's has one.
        for name in ("bias_hh_l0", "bias_hh_l0_reverse"):
            getattr(self.lstm, name).requires_grad_(False).zero_()
        self.head = nn.Sequential(*dropout(spec.dropout), nn.Linear(128, spec.num_classes))

    @staticmethod
    def _branch(form: Form, inputs: int, width: int, size: int) -> nn.Module:
        stack: list[nn.Module] = []
        for pool in (4, 2, 2):
            body: list[nn.Module] = []
            for _ in range(3):
                body += [form.same_conv(inputs, width, size), form.norm(width), form.relu()]
                inputs = width
            stack += [Residual(body[:-1], []), form.max_pool(pool, pool)]
        return nn.Sequential(*stack)

    def forward(self, signal: Tensor, rr: Tensor) -> Tensor:
        maps = [time_major(branch(signal)) for branch in self.branches]
        return self._classify(torch.cat([torch.cat(maps, 2).flatten(1), rr], 1)[:, None])

    @torch.compiler.disable  # The compiler cannot trace an LSTM, and would give up on its caller.
    def _classify(self, steps: Tensor) -> Tensor:
        _, (last, _) = self.lstm(steps)
        return self.head(torch.cat([last[0], last[1]], 1))


TWINS: dict[str, Callable[[Form, Any, int, int], nn.Module]] = {
    "FocalCNN": focal_cnn,
    "DualCNNBiLSTM": DualCNNBiLSTM,
    "VGG1": vgg1,
    "VGG2": vgg2,
    "ResNet": resnet,
    "DenseECG": dense_ecg,
    "KachueeResNet": kachuee_resnet,
    "XResNet": xresnet,
    "Inception": inception,
}
