"""PyTorch's side of the throughput benchmark: a plain training loop around a twin."""

import copy
import os
import warnings
from typing import Any

import numpy as np
import torch
from torch.nn import functional as F
from torch.utils.flop_counter import FlopCounterMode

from benchmarks import measuring, runners
from benchmarks.torch_twins import TWINS
from ecgjax.training.network import Network

warnings.filterwarnings("ignore", "Using padding='same' with even kernel")


class Side(runners.Runner):
    def warm_up(self, compiled: bool) -> dict[str, float]:
        # XLA uses every core that the process may run on.
        affinity = getattr(os, "sched_getaffinity", None)
        torch.set_num_threads(len(affinity(0)) if affinity else os.cpu_count() or 1)
        torch.manual_seed(0)
        self.signal = torch.from_numpy(self.inputs["signal"]).transpose(1, 2).contiguous()
        self.rr = torch.from_numpy(
            self.inputs.get("rr", np.zeros((len(self.labels), 0), "float32"))
        )
        self.target = torch.from_numpy(self.labels)
        self.order = torch.randperm(len(self.labels)).split(self.batch_size)
        spec = Network.build(self.settings.model, self.classes).module
        self.model = TWINS[type(spec)](spec, self.signal.shape[1], self.rr.shape[1])
        self.model.eval()(self.signal[:2], self.rr[:2])  # Sizes the lazy layers.
        self.untrained = copy.deepcopy(self.model)
        self.optimizer = self._adam()
        self.compiled = torch.compile(self.model)
        self.run("eager", 2)
        peak_mb = measuring.peak_mb() - self.idle_mb
        with FlopCounterMode(display=False) as counter:
            self.model(self.signal[:2], self.rr[:2]).sum().backward()
        compile_s = measuring.seconds_taken(self.run, "compiled", 1) if compiled else 0.0
        # Without the instructions, bfloat16 takes minutes a step, and an LSTM fails.
        has_bfloat16 = torch.ops.mkldnn._is_mkldnn_bf16_supported()
        if has_bfloat16:
            self.run("bfloat16", 1)
        return {
            "has_bfloat16": has_bfloat16,
            "torch_compile_s": compile_s,
            "torch_peak_mb": peak_mb,
            "flops_per_example": counter.get_total_flops() / 2,
        }

    def _adam(self) -> torch.optim.Optimizer:
        """The L2 penalty on convolutions goes in as weight decay, which costs PyTorch nothing."""
        train, weights = self.settings.train, _trainable(self.model)
        groups: list[dict[str, Any]] = [
            {"params": [w for w in weights if w.ndim == 3], "weight_decay": 2 * train.l2},
            {"params": [w for w in weights if w.ndim != 3]},
        ]
        return torch.optim.Adam(groups, train.learning_rate, fused=True)

    def _loss(self, logits: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
        each = F.cross_entropy(logits.float(), target, reduction="none")
        if self.settings.loss.name == "focal":
            each = (1 - torch.exp(-each)) ** self.settings.loss.gamma * each
        return each.mean()

    def run(self, mode: str, steps: int) -> None:
        self.model.train(mode != "infer")
        forward = self.compiled if mode == "compiled" else self.model
        for rows in self.order[:steps]:
            with (
                torch.inference_mode(mode == "infer"),
                torch.autocast("cpu", torch.bfloat16, enabled=mode == "bfloat16"),
            ):
                logits = forward(self.signal[rows], self.rr[rows])
            if mode != "infer":
                self.optimizer.zero_grad()
                self._loss(logits, self.target[rows]).backward()
                self.optimizer.step()

    def multiply(self, matrix: np.ndarray) -> None:
        torch.mm(torch.from_numpy(matrix), torch.from_numpy(matrix))

    def count_and_logits(self, weights: list[np.ndarray]) -> tuple[int, np.ndarray]:
        """The number of trainable parameters, and the first batch's logits under `weights`."""
        own, batch = _trainable(self.untrained), slice(self.batch_size)
        with torch.no_grad():
            for parameter, weight in zip(own, weights, strict=True):
                parameter.copy_(torch.from_numpy(weight))
            logits = self.untrained(self.signal[batch], self.rr[batch])
        return sum(parameter.numel() for parameter in own), logits.numpy()


def _trainable(model: torch.nn.Module) -> list[torch.nn.Parameter]:
    return [parameter for parameter in model.parameters() if parameter.requires_grad]
