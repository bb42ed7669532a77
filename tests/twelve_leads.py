"""A made-up 12-lead ECG, and an untrained model that takes it."""

import functools

import numpy as np

from ecgjax.config.fields import Crop, Preprocessing
from ecgjax.inference.saved_model import SHIPPED, Provenance, SavedModel
from ecgjax.network.network import Network
from ecgjax.records.standard_leads import LIMBS, STANDARD

HAS_12_LEAD_MODEL = (SHIPPED / "12_lead").is_dir()
LABELS = ("AFIB", "NORM", "SR")
WINDOWS = Crop(250, 125)


def ecg(seconds=10.0, fs=500.0, bpm=70):
    """[samples, 12] in mV: smooth beats, whose limb leads add up."""
    phase = (np.arange(round(seconds * fs)) / fs)[:, None] % (60 / bpm)
    waves = np.exp(-(((phase - [0.2, 0.36, 0.39, 0.62]) / [0.03, 0.02, 0.02, 0.06]) ** 2))
    eight = waves @ (np.random.default_rng(0).uniform(0.3, 1, (4, 8)) * [[0.2], [2], [-1], [0.4]])
    return np.hstack([eight[:, :2] @ np.transpose(list(LIMBS.values())), eight[:, 2:]]) + 0.01


def write(path, signal, leads=STANDARD, fs=500.0):
    path.parent.mkdir(parents=True, exist_ok=True)
    table = np.column_stack([np.arange(len(signal)) / fs, signal])
    np.savetxt(path, table, "%.6f", ",", header=",".join(["time_s", *leads]), comments="")
    return path


@functools.cache
def model(seed=0, crop=WINDOWS, name="plain_resnet"):
    strip = {"name": "strip", "length": 1000, "zscore": False}
    architecture = {"name": name} | (
        {"width": 8, "depths": [1]} if name == "plain_resnet" else {"width": 2}
    )
    variables = Network.build(architecture, 3, crop=crop).init(seed, {"signal": (1000, 12)})
    return SavedModel(
        LABELS,
        Preprocessing(leads=STANDARD, fs=100.0, segmenter=strip),
        architecture,
        Provenance((f"ward/{seed}",), (f"ward/r{seed}",), dataset="ward"),
        variables,
        thresholds=(0.2 + 0.2 * seed,) * 3,
        crop=crop,
    )
