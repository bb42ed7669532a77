"""PyTorch layers in each of the forms that the throughput benchmark tries.

- conv1d: `Conv1d` on [batch, channels, time].
- channels_last: `Conv2d` on [batch, channels, 1, time], with the channels adjacent in memory.
- fft: the same, but long kernels go through `torch.fft`.
- matmul: the same, but wide layers are matrix products, whose gradients are quicker than oneDNN's.
"""

import copy
import dataclasses
import itertools
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

_LONG_KERNEL = 32
_WIDE_LAYER = 128


@dataclasses.dataclass(frozen=True)
class Form:
    """Makes the layers that differ between forms."""

    name: str

    @property
    def flat(self) -> bool:
        return self.name == "conv1d"

    def arrange(self, signal: Tensor) -> Tensor:
        """[batch, time, leads] in this form's layout."""
        return signal.mT.contiguous() if self.flat else signal[:, None].permute(0, 3, 1, 2)

    def conv(
        self, inputs: int, outputs: int, size: int, stride: int = 1, pad: Any = 0, bias: bool = True
    ) -> nn.Module:
        if self.flat:
            return nn.Conv1d(inputs, outputs, size, stride, pad, bias=bias)
        pad = pad if pad == "same" else (0, pad)
        kind = ProductConv if self.name == "matmul" and inputs >= _WIDE_LAYER else nn.Conv2d
        conv: Any = kind(inputs, outputs, (1, size), (1, stride), pad, bias=bias)
        return conv.to(memory_format=torch.channels_last)

    def same_conv(
        self, inputs: int, outputs: int, size: int, stride: int = 1, bias: bool = False
    ) -> nn.Module:
        """A convolution whose output is as long as its input, divided by the stride."""
        if self.name == "fft" and size >= _LONG_KERNEL and stride == 1:
            return FourierConv(inputs, outputs, (1, size), bias=bias)
        pad = (size - 1) // 2 if size % 2 or stride > 1 else "same"
        return self.conv(inputs, outputs, size, stride, pad, bias)

    def norm(self, channels: int, affine: bool = True) -> nn.Module:
        return (nn.BatchNorm1d if self.flat else nn.BatchNorm2d)(channels, affine=affine)

    def relu(self) -> nn.Module:
        # A product's result is a view, and writing into one makes the backward pass copy it.
        return nn.ReLU(inplace=self.name != "matmul")

    def max_pool(self, size: int, stride: int, pad: int = 0) -> nn.Module:
        if self.flat:
            return nn.MaxPool1d(size, stride, pad)
        return nn.MaxPool2d((1, size), (1, stride), (0, pad))

    def avg_pool(self, size: int, ceil_mode: bool = False) -> nn.Module:
        if self.flat:
            return nn.AvgPool1d(size, ceil_mode=ceil_mode)
        return nn.AvgPool2d((1, size), ceil_mode=ceil_mode)


class ProductConv(nn.Conv2d):
    """A convolution as one matrix product over its windows."""

    def forward(self, x: Tensor) -> Tensor:
        size, stride, pad = self.kernel_size[1], self.stride[1], int(self.padding[1])
        x = F.pad(time_major(x), (0, 0, pad, pad)) if pad else time_major(x)
        starts = x.shape[1] - size + 1
        windows = torch.cat([x[:, tap : tap + starts : stride] for tap in range(size)], 2)
        y = F.linear(windows, self.weight.permute(0, 2, 3, 1).flatten(1), self.bias)
        return y[:, None].permute(0, 3, 1, 2)


class FourierConv(nn.Conv2d):
    """A convolution that keeps its length, as one complex matrix product for each frequency."""

    spectrum: Tensor | None = None

    def forward(self, x: Tensor) -> Tensor:
        length, size = x.shape[-1], self.weight.shape[-1]
        # Both ends wrap round into the same zeros. Multiples of 16 have quick transforms.
        period = -(-max(length + size // 2, size) // 16) * 16
        spectrum = self.spectrum
        if spectrum is None:
            centred = F.pad(self.weight[:, :, 0], (0, period - size)).roll(-((size - 1) // 2), -1)
            spectrum = torch.fft.rfft(centred).conj_physical().permute(2, 1, 0).contiguous()
            if not self.training:  # For inference, once is enough.
                self.spectrum = spectrum
        signal = torch.fft.rfft(x[:, :, 0].float(), period).permute(2, 0, 1).contiguous()
        product = torch.bmm(signal, spectrum).permute(1, 2, 0)
        y = torch.fft.irfft(product, period)[:, :, None, :length]
        return y.contiguous() if self.bias is None else y + self.bias[:, None, None]


class Affine(nn.Module):
    """A learnt scale and bias for each channel."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.ones(channels))
        self.bias = nn.Parameter(torch.zeros(channels))

    def forward(self, x: Tensor) -> Tensor:
        if torch.compiler.is_compiling():
            shape = (-1,) + (1,) * (x.ndim - 2)
            return x * self.weight.view(shape) + self.bias.view(shape)
        # Batch norm with fixed statistics is the same, in one kernel each way.
        mean, variance = torch.zeros_like(self.bias), torch.full_like(self.bias, 1 - 1e-5)
        return F.batch_norm(x, mean, variance, self.weight, self.bias, eps=1e-5)


class Dropout(nn.Module):
    """Dropout whose rate is data, so that a compiled program can be checked with it set to 0."""

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.rate = nn.Buffer(torch.tensor(rate))

    def forward(self, x: Tensor) -> Tensor:
        if not self.training:
            return x
        if torch.compiler.is_compiling():
            return x * (_hashed_uniform(x) >= self.rate) * (1 / (1 - self.rate))
        return F.dropout(x, float(self.rate))


def _hashed_uniform(x: Tensor) -> Tensor:
    """A keyed hash of each element's index, as in ours. The compiler's own generator is slow."""
    bits = torch.arange(x.numel(), dtype=torch.int32)
    bits = bits.view(len(x), 1, -1, x.shape[1]).movedim(3, 1) if x.ndim == 4 else bits.view(x.shape)
    bits = bits ^ torch.randint(2**31 - 1, (1,), dtype=torch.int32)
    for _ in range(2):
        bits = (bits ^ (bits >> 16)) * 0x45D9F3B
    return ((bits >> 8) & 0xFFFFFF) * 2.0**-24


def time_major(x: Tensor) -> Tensor:
    """[batch, time, channels], from either layout."""
    return x.mT if x.ndim == 3 else x.permute(0, 2, 3, 1).flatten(1, 2)


class Flatten(nn.Module):
    """In the order of Keras and Flax, so that weights copy across."""

    def forward(self, x: Tensor) -> Tensor:
        return time_major(x).flatten(1)


class GlobalAverage(nn.Module):
    """Unlike `AdaptiveAvgPool2d`, it leaves the gradient in the layout of the activations."""

    def forward(self, x: Tensor) -> Tensor:
        return x.mean(2) if x.ndim == 3 else time_major(x).mean(1)


class GlobalMax(nn.Module):
    def forward(self, x: Tensor) -> Tensor:
        pool: Any = F.max_pool1d if x.ndim == 3 else F.max_pool2d
        return pool(x, x.shape[2:]).flatten(1)


class MaxAndAverage(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.max, self.average = GlobalMax(), GlobalAverage()

    def forward(self, x: Tensor) -> Tensor:
        return torch.cat([self.max(x), self.average(x)], 1)


def for_inference(model: nn.Module) -> nn.Module:
    """A copy without dropout, in which each batch norm that follows a convolution is part of it."""
    model = copy.deepcopy(model).eval().requires_grad_(False)
    for stack in [module for module in model.modules() if isinstance(module, nn.Sequential)]:
        kept = [(i, layer) for i, layer in enumerate(stack) if not isinstance(layer, Dropout)]
        for (i, conv), (j, norm) in itertools.pairwise(kept):
            if isinstance(conv, nn.Conv1d | nn.Conv2d) and isinstance(
                norm, nn.BatchNorm1d | nn.BatchNorm2d
            ):
                stack[i], stack[j] = nn.utils.fuse_conv_bn_eval(conv, norm), nn.Identity()
    return model


def round_weights(model: nn.Module) -> None:
    """Does once, for inference, the casts that autocast would make at every call."""
    for layer in model.modules():
        if type(layer) in (nn.Conv1d, nn.Conv2d, ProductConv, nn.Linear):
            layer.bfloat16()


def differs_from_channels_last(model: nn.Module) -> bool:
    return any(isinstance(layer, ProductConv | FourierConv) for layer in model.modules())
