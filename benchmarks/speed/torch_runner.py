"""PyTorch's side of the throughput benchmark: a plain training loop around a twin.

A variant is a form of `torch_layers`, then "eager" or "compiled", then perhaps "autocast", which
computes in bfloat16. Adam is the fused one, unless "foreach" follows.
"""

import contextlib
import logging
import types
import warnings
from typing import Any

import numpy as np
import torch
import torch._dynamo.config
import torch._inductor.compile_fx  # Now, so that its import does not count as a step's memory.
import torch._inductor.config
import torch._inductor.graph
from torch import nn
from torch.nn import functional as F
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.speed import measuring, runners, torch_layers
from benchmarks.speed.torch_twins import TWINS

warnings.filterwarnings("ignore", "Using padding='same' with even kernel")
warnings.filterwarnings("ignore", "Torchinductor does not support code generation for complex")
logging.getLogger("torch._inductor.ir").setLevel(logging.ERROR)  # It lists each complex operation.

# The C++ wrapper takes Python out from between the kernels. Constants that stay out of the
# generated code let the compile cache serve any weights.
_COMPILER_OPTIONS: dict[str, Any] = {"cpp_wrapper": True, "always_keep_tensor_constants": True}
# Freezing packs the weights for oneDNN. It would also write addresses into the code, and so defeat
# that cache: in the messages of size checks, and as each constant's hash in a comment.
_FROZEN = {"freezing": True, "size_asserts": False, "alignment_asserts": False}
vars(torch._inductor.graph)["hash"] = lambda constant: 0


class Side(runners.Peer):
    def __init__(self, problem: runners.Problem) -> None:
        super().__init__(problem)
        torch.set_num_threads(measuring.cores())  # As XLA does.
        torch.set_flush_denormal(True)  # Likewise.
        torch._dynamo.config.fail_on_recompile_limit_hit = True  # Or it would quietly be eager.
        torch.compiler.reset()  # Forgets the last problem's programs.
        torch.manual_seed(0)
        self.rr = torch.from_numpy(self.inputs.get("rr", np.zeros((len(self.labels), 0), "f4")))
        self.target = torch.from_numpy(self.labels)
        self.order = torch.randperm(len(self.labels)).split(self.batch_size)
        self._signals: dict[bool, torch.Tensor] = {}
        self._built: dict[tuple[str, str], tuple[Any, Any, torch.Tensor]] = {}

    def about(self) -> dict[str, str]:
        return {"torch": str(torch.__version__)}

    def variants(self) -> list[str]:
        forms = ["channels_last", "conv1d"]
        forms += [
            form
            for form in ("fft", "matmul")
            if torch_layers.differs_from_channels_last(self._twin(form)[0])
        ]
        modes = ["eager", "compiled"]
        modes += [f"{mode} autocast" for mode in modes if torch.cpu._is_avx512_bf16_supported()]
        return [f"{form} {mode}" for form in forms for mode in modes]

    def refinements(self, task: str, variant: str) -> list[str]:
        return [f"{variant} foreach"] if task == "training" else []

    def _twin(self, name: str) -> tuple[nn.Module, torch.Tensor]:
        """A new model, and the signals in its layout."""
        form, spec = torch_layers.Form(name), types.SimpleNamespace(**self.problem.fields)
        if form.flat not in self._signals:
            self._signals[form.flat] = form.arrange(torch.from_numpy(self.inputs["signal"]))
        signal = self._signals[form.flat]
        model = TWINS[self.problem.architecture](form, spec, signal.shape[1], self.rr.shape[1])
        if any(map(nn.parameter.is_lazy, model.parameters())):
            model(signal[:2], self.rr[:2])
        if self.weights:
            _load(model, self.weights)
        return model, signal

    def _build(self, task: str, variant: str) -> tuple[Any, Any, torch.Tensor]:
        """The model, its optimizer and its signals."""
        if (task, variant) not in self._built:
            self._built[task, variant] = self._fresh(task, *variant.split())
        return self._built[task, variant]

    def _fresh(self, task: str, form: str, *options: str) -> tuple[Any, Any, Any]:
        if options[-1] == "foreach":
            model, _, signal = self._build(task, " ".join([form, *options[:-1]]))
            return model, self._adam(model, "foreach"), signal
        model, signal = self._twin(form)
        if task == "inference":
            model = torch_layers.for_inference(model)
            model(signal[:2], self.rr[:2])  # Transforms the long kernels, once.
            if "autocast" in options:
                torch_layers.round_weights(model)
        if "compiled" in options:
            model = torch.compile(model, dynamic=False, options=_COMPILER_OPTIONS)
        return model, self._adam(model, "fused") if task == "training" else None, signal

    def _adam(self, model: nn.Module, kind: str) -> torch.optim.Optimizer:
        """The L2 penalty on convolutions goes in as weight decay, which costs PyTorch nothing."""
        weights = _trainable(model)
        groups: list[dict[str, Any]] = [
            {"params": [w for w in weights if w.ndim > 2], "weight_decay": 2 * self.problem.l2},
            {"params": [w for w in weights if w.ndim <= 2]},
        ]
        options: dict[str, Any] = {kind: True}
        return torch.optim.Adam(groups, self.problem.learning_rate, **options)

    def _loss(self, logits: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
        each = F.cross_entropy(logits, target, reduction="none")
        if self.problem.focal_gamma:
            each = (1 - torch.exp(-each)) ** self.problem.focal_gamma * each
        return each.mean()

    def _steps(self, task: str, variant: str, batches: Any) -> torch.Tensor:
        model, optimizer, signal = self._build(task, variant)
        precision = torch.autocast("cpu", enabled="autocast" in variant)
        if task == "inference":
            inputs = signal[: self.batch_size], self.rr[: self.batch_size]
            with torch.inference_mode(), torch._inductor.config.patch(_FROZEN), precision:
                return [model(*inputs) for _ in batches][-1].float()
        for rows in batches:
            optimizer.zero_grad()
            with precision:
                logits = model(signal[rows], self.rr[rows]).float()
            self._loss(logits, self.target[rows]).backward()
            optimizer.step()
        return logits.detach()

    def run(self, task: str, variant: str, steps: int) -> None:
        self._steps(task, variant, self.order[:steps])

    def logits(self, task: str, variant: str) -> np.ndarray:
        with contextlib.ExitStack() as restore:
            for layer in self._build(task, variant)[0].modules():
                if isinstance(layer, torch_layers.Dropout) and layer.training:
                    restore.callback(layer.rate.fill_, float(layer.rate))
                    layer.rate.zero_()
            return self._steps(task, variant, [torch.arange(self.batch_size)]).numpy()

    def flops(self) -> dict[str, float]:
        """An example's operations in direct convolutions and matrix products."""
        model, signal = self._twin("conv1d")
        # The counter cannot see into oneDNN's LSTM.
        plain = torch.backends.mkldnn.flags(enabled=False, allow_tf32=None)
        with plain, FlopCounterMode(display=False) as counter:
            logits = model(signal[:2], self.rr[:2])
            forward = counter.get_total_flops()
            logits.sum().backward()
        return {"training": counter.get_total_flops() / 2, "inference": forward / 2}

    def multiply(self, matrix: np.ndarray) -> None:
        torch.mm(torch.from_numpy(matrix), torch.from_numpy(matrix))


def _trainable(model: nn.Module) -> list[nn.Parameter]:
    return [parameter for parameter in model.parameters() if parameter.requires_grad]


@torch.no_grad()
def _load(model: nn.Module, weights: runners.Weights) -> None:
    """Fails unless the model has just as many arrays, of the same sizes."""
    statistics = [x for name, x in model.named_buffers() if name.endswith(("_mean", "_var"))]
    ours = weights.parameters + weights.statistics
    for own, array in zip(_trainable(model) + statistics, ours, strict=True):
        own.copy_(torch.tensor(array.T).reshape(own.shape))
