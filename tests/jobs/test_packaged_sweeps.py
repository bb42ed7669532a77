"""Every packaged sweep runs, for an epoch, on simulated stand-ins of its databases.

Compiling its networks would take minutes, so each is only traced on the variant's inputs, and a
linear layer is trained in its place. Only the last variant runs, unless ECGJAX_TEST_VARIANTS=all.
tests/test_config.py checks the configs of all, and tests/models trains the networks themselves.
"""

import functools
import gc
import os
import shutil

import flax.linen as nn
import jax
import numpy as np
import pytest

import ecgjax
from ecgjax.config import grids
from ecgjax.config.loading import recipes_folder
from ecgjax.datasets.sources.catalogue import MITDB_RECORDS
from ecgjax.network import network
from ecgjax.reports import run_report
from ecgjax.sweeps import plots
from ecgjax.training import capacity, checkpoints, feeds, predict

SWEEPS = sorted(path.stem for path in (recipes_folder() / "ablations").glob("*.py"))
LEFT_OUT = (
    *((checkpoints, "save"), (capacity, "check_against_memory"), (run_report, "write")),
    *((jax, "clear_caches"), (gc, "collect")),
)


@pytest.fixture(scope="module")
def databases(tmp_path_factory):
    root = tmp_path_factory.mktemp("databases")
    source = ecgjax.simulate(root / "source", patients=20, minutes=0.2)

    def add(database, names, comments=("",)):
        for number, name in enumerate(names):
            path, original = root / database / name, source / f"sim{number % 20:03d}"
            path.parent.mkdir(parents=True, exist_ok=True)
            header = original.with_suffix(".hea").read_text().replace(original.name, path.name)
            path.with_suffix(".hea").write_text(header + comments[number % len(comments)])
            shutil.copy(original.with_suffix(".atr"), path.with_suffix(".atr"))
            # Copies of one signal would count as one patient.
            (np.fromfile(original.with_suffix(".dat"), "<i2") + number).tofile(f"{path}.dat")

    add("mitdb", sorted(MITDB_RECORDS))
    add("svdb", ["800"])
    add("incartdb", [f"I0{number}" for number in range(4)])
    reasons = [f"# Reason for admission: {why}\n" for why in ("Healthy control", "Myocarditis")]
    add("ptbdb", [f"patient{number}/s{number}" for number in range(4)], reasons)
    strips = [f"A{number:05d}" for number in range(20)]
    add("challenge-2017/training2017", strips)
    labels = (f"{name},{'NAO~'[number % 4]}\n" for number, name in enumerate(strips))
    (root / "challenge-2017/REFERENCE-v3.csv").write_text("".join(labels))
    return root


class Linear(nn.Module):
    num_classes: int

    @nn.compact
    def __call__(self, inputs, train=False):
        return nn.Dense(self.num_classes, name="head")(inputs["signal"][:, :8, 0])


@functools.cache
def traced(network, shapes):
    return network.weight_shapes(dict(shapes))


@pytest.fixture
def cheaply(databases, monkeypatch):
    """Also leaves out what no sweep changes, and is slow: shuffling, predicting, saving, plots."""
    real, asked_for, random = network._module, [], np.random.default_rng(0)

    def module(model, count, dtype):
        asked_for.append(network.Network(real(model, count, dtype), num_classes=count))
        return Linear(count)

    def init(self, seed, shapes):
        count = self.num_classes
        assert traced(asked_for[-1], tuple(shapes.items()))["params/head/bias"] == (count,)
        head = {"kernel": np.eye(8, count, dtype=np.float32), "bias": np.zeros(count, np.float32)}
        return {"params": {"head": head}, "batch_stats": {}, "scaling": {}}

    def predicted(self, variables, examples):
        return random.dirichlet(np.ones(asked_for[-1].num_classes), len(examples)).astype("f")

    monkeypatch.setattr(predict.Predictor, "__call__", predicted)
    monkeypatch.setattr(feeds, "_draw", lambda seed, epoch, size, n, _: random.choice(size, n))
    monkeypatch.setenv("ECGJAX_DATA", str(databases))
    monkeypatch.setattr(network, "_module", module)
    monkeypatch.setattr(network.Network, "init", init)
    monkeypatch.setattr(plots, "save", lambda *_: {})
    for owner, name in LEFT_OUT:
        monkeypatch.setattr(owner, name, lambda *_: None)


def last_of(axis):
    return dict([*axis.items()][-1:]) if isinstance(axis, dict) else axis[-1:]


@pytest.mark.usefixtures("cheaply")
@pytest.mark.parametrize("name", SWEEPS)
def test_a_packaged_sweep_runs(name, tmp_path):
    _, spec = grids.read_sweep(name)
    grid = spec["grid"]
    if os.environ.get("ECGJAX_TEST_VARIANTS") != "all":
        grid = {title: last_of(axis) for title, axis in grid.items()}
    once = {"seeds": [0], "folds": spec.get("folds", ())[-1:], "overrides": {"train.epochs": 1}}
    rows = ecgjax.sweep(name, tmp_path, grid=grid, **once)
    assert [path.read_text() for path in tmp_path.glob("*/error.txt")] == []
    assert {(row["done"], row["dataset"].split()[-1]) for row in rows} == {(1, "(simulated)")}
