"""The eight architectures in idiomatic PyTorch, for the throughput benchmark.

A twin is built from its Flax module, whose fields give the sizes, and the shapes of one example.
It takes `signal` as [batch, leads, time], PyTorch's own layout, and `rr` as [batch, features].
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecgjax import models


def same_conv(inputs: int, outputs: int, size: int, stride: int = 1, bias: bool = False) -> Any:
    """A convolution whose output is as long as its input, divided by the stride."""
    if stride == 1:
        return nn.Conv1d(
            inputs, outputs, size, padding=size // 2 if size % 2 else "same", bias=bias
        )
    return nn.Conv1d(inputs, outputs, size, stride, padding=(size - 1) // 2, bias=bias)


def dropout(rate: float) -> nn.Module:
    return nn.Dropout(rate) if rate else nn.Identity()


def relu() -> nn.Module:
    return nn.ReLU(inplace=True)


class Stack(nn.Sequential):
    """A network that reads the signal alone."""

    def forward(self, signal: Tensor, rr: Tensor) -> Tensor:  # type: ignore[override]
        return super().forward(signal)


class Residual(nn.Module):
    def __init__(self, body: list[nn.Module], shortcut: list[nn.Module]) -> None:
        super().__init__()
        self.body, self.shortcut = nn.Sequential(*body), nn.Sequential(*shortcut)

    def forward(self, x: Tensor) -> Tensor:
        return F.relu(self.body(x) + self.shortcut(x), inplace=True)


class DenseLayer(nn.Sequential):
    def forward(self, x: Tensor) -> Tensor:
        return torch.cat([x, super().forward(x)], 1)


class TimeMajorFlatten(nn.Module):
    """Flatten in the order that Keras and Flax do, so that weights copy across."""

    def forward(self, x: Tensor) -> Tensor:
        return x.transpose(1, 2).flatten(1)


def focal_cnn(spec: Any, leads: int, rr_features: int) -> nn.Module:
    stack: list[nn.Module] = []
    for _ in range(2):
        for _ in range(3):
            stack += [nn.Conv1d(leads, spec.width, 2), relu()]
            leads = spec.width
        stack += [nn.BatchNorm1d(spec.width), dropout(spec.dropout)]
    stack += [nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(spec.width, 128), relu()]
    return Stack(*stack, nn.Linear(128, spec.num_classes))


def vgg1(spec: Any, leads: int, rr_features: int) -> nn.Module:
    stack: list[nn.Module] = []
    for stage, (multiple, depth) in enumerate([(1, 2), (2, 2), (4, 3), (8, 3), (8, 3)]):
        for _ in range(depth):
            stack += [same_conv(leads, multiple * spec.width, 3, bias=True), relu()]
            leads = multiple * spec.width
        stack.append(nn.MaxPool1d(2) if stage < 4 else nn.AdaptiveMaxPool1d(1))
    stack += [nn.Flatten(), nn.Linear(leads, 512), relu(), dropout(spec.dropout)]
    return Stack(*stack, nn.Linear(512, spec.num_classes))


def vgg2(spec: Any, leads: int, rr_features: int) -> nn.Module:
    stack: list[nn.Module] = []
    for stage, depth in enumerate([2, 2, 2, 3]):
        for _ in range(depth):
            stack += [nn.Conv1d(leads, spec.width * 2**stage, 3), relu()]
            leads = spec.width * 2**stage
        stack += [nn.MaxPool1d(2), dropout(spec.dropout)]
    stack += [TimeMajorFlatten(), nn.LazyLinear(30), relu()]
    return Stack(*stack, nn.Linear(30, spec.num_classes))


def resnet(spec: Any, leads: int, rr_features: int) -> nn.Module:
    def conv_norm(*args: Any) -> list[nn.Module]:
        return [same_conv(*args), nn.BatchNorm1d(args[1])]

    stack = [*conv_norm(leads, spec.width, 7, 2), relu(), nn.MaxPool1d(3, 2)]
    inputs = spec.width
    for stage in range(4):
        width = spec.width * 2**stage
        for stride in (2 if stage else 1, 1):
            body = [*conv_norm(inputs, width, 3, stride), relu(), *conv_norm(width, width, 3)]
            stack.append(Residual(body, conv_norm(inputs, width, 1, stride) if stride > 1 else []))
            inputs = width
    stack += [nn.AdaptiveAvgPool1d(1), nn.Flatten(), dropout(spec.dropout)]
    return Stack(*stack, nn.Linear(inputs, spec.num_classes))


def kachuee_resnet(spec: Any, leads: int, rr_features: int) -> nn.Module:
    stack: list[nn.Module] = [nn.Conv1d(leads, spec.width, 5)]
    for _ in range(5):
        first, second = (same_conv(spec.width, spec.width, 5, bias=True) for _ in range(2))
        stack += [Residual([first, relu(), second], []), nn.MaxPool1d(5, 2)]
    stack += [TimeMajorFlatten(), dropout(spec.dropout), nn.LazyLinear(32), relu()]
    return Stack(*stack, nn.Linear(32, 32), nn.Linear(32, spec.num_classes))


def dense_ecg(spec: Any, leads: int, rr_features: int) -> nn.Module:
    def unit(inputs: int, outputs: int, size: int) -> list[nn.Module]:
        return [nn.BatchNorm1d(inputs), relu(), same_conv(inputs, outputs, size)]

    channels = 2 * spec.width
    stack = [same_conv(leads, channels, spec.stem_kernel, spec.stem_stride)]
    if spec.stem_pool > 1:
        stack.append(nn.MaxPool1d(spec.stem_pool))
    for block, depth in enumerate(spec.depths):
        if block:
            kept = int(channels * (1 - spec.reduction))
            stack += [*unit(channels, kept, 1), nn.AvgPool1d(2)]
            channels = kept
        for _ in range(depth):
            neck = spec.bottleneck * spec.width
            layer = unit(channels, neck, 1) if neck else []
            layer += unit(neck or channels, spec.width, spec.kernel_size)
            stack.append(DenseLayer(*layer, dropout(spec.dropout)))
            channels += spec.width
    stack += [nn.BatchNorm1d(channels), relu(), nn.AdaptiveAvgPool1d(1), nn.Flatten()]
    return Stack(*stack, nn.Linear(channels, spec.num_classes))


class DualCNNBiLSTM(nn.Module):
    def __init__(self, spec: Any, leads: int, rr_features: int) -> None:
        super().__init__()
        self.branches = nn.ModuleList(self._branch(leads, spec.width, size) for size in (8, 64))
        self.lstm = nn.LSTM(2 * spec.width + rr_features, 64, batch_first=True, bidirectional=True)
        # PyTorch's LSTM has two biases that are only ever added together; Flax's has one.
        for name in ("bias_hh_l0", "bias_hh_l0_reverse"):
            getattr(self.lstm, name).requires_grad_(False).zero_()
        self.head = nn.Sequential(dropout(spec.dropout), nn.Linear(128, spec.num_classes))

    @staticmethod
    def _branch(inputs: int, width: int, size: int) -> nn.Module:
        stack: list[nn.Module] = []
        for pool in (4, 2, 2):
            body: list[nn.Module] = []
            for _ in range(3):
                body += [same_conv(inputs, width, size), nn.BatchNorm1d(width), relu()]
                inputs = width
            stack += [Residual(body[:-1], []), nn.MaxPool1d(pool)]
        return nn.Sequential(*stack)

    def forward(self, signal: Tensor, rr: Tensor) -> Tensor:
        x = torch.cat([branch(signal) for branch in self.branches], 1).transpose(1, 2)
        _, (last, _) = self.lstm(torch.cat([x, rr[:, None].expand(-1, x.shape[1], -1)], 2))
        return self.head(torch.cat([last[0], last[1]], 1))


TWINS: dict[type, Callable[[Any, int, int], nn.Module]] = {
    models.FocalCNN: focal_cnn,
    models.DualCNNBiLSTM: DualCNNBiLSTM,
    models.VGG1: vgg1,
    models.VGG2: vgg2,
    models.ResNet: resnet,
    models.DenseECG: dense_ecg,
    models.KachueeResNet: kachuee_resnet,
}
