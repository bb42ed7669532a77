"""The architectures, by name.

Each is a linen module built as `MODELS[name](num_classes=5, dtype=jnp.float32, **options)`. It maps
an array [batch, time, leads], or `{"signal": ..., "rr": [batch, features]}`, to float32 logits.
"""

import functools
from collections.abc import Callable

import flax.linen as nn

from ecgjax.models.dense_ecg import AF_SIZE, DenseECG
from ecgjax.models.dual_cnn_bilstm import DualCNNBiLSTM
from ecgjax.models.focal_cnn import FocalCNN
from ecgjax.models.inception import Inception
from ecgjax.models.kachuee_resnet import KachueeResNet
from ecgjax.models.patient_net import PatientNet
from ecgjax.models.plain_resnet import PlainResNet
from ecgjax.models.resnet import ResNet
from ecgjax.models.rhythm_nets import AtrialNet, StripNet
from ecgjax.models.s4d import S4D
from ecgjax.models.vgg1 import VGG1
from ecgjax.models.vgg2 import VGG2
from ecgjax.models.xresnet import XResNet

MODELS: dict[str, Callable[..., nn.Module]] = {
    "focal_cnn": FocalCNN,
    "dual_cnn_bilstm": DualCNNBiLSTM,
    "vgg1": VGG1,
    "vgg2": VGG2,
    "resnet": ResNet,
    "dense_ecg_beats": DenseECG,
    "dense_ecg_af": functools.partial(DenseECG, **AF_SIZE),
    "kachuee_resnet": KachueeResNet,
    "xresnet1d101": XResNet,
    "inception1d": Inception,
    "plain_resnet": PlainResNet,
    "s4d": S4D,
    "patient_net": PatientNet,
    "atrial_net": AtrialNet,
    "strip_net": StripNet,
}

__all__ = [
    "MODELS",
    "S4D",
    "VGG1",
    "VGG2",
    "DenseECG",
    "DualCNNBiLSTM",
    "FocalCNN",
    "Inception",
    "KachueeResNet",
    "PatientNet",
    "PlainResNet",
    "ResNet",
    "XResNet",
]
