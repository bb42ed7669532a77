"""Shared by the tests: a config that trains in a second or two, and ways to run the command."""

import csv
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import ecgjax
from ecgjax.config.loading import with_overrides

ROOT = Path(__file__).parents[1]
TINY = {
    "model": {"name": "focal_cnn", "width": 8, "dropout": 0.1},
    "preprocess.segmenter": {"name": "kachuee", "length": 64},
    "train.epochs": 2,
    "train.batch_size": 32,
    "train.learning_rate": 1e-2,
}


def tiny_config(database, **changes):
    """`changes` spell a dot as a double underscore."""
    changes = {name.replace("__", "."): value for name, value in changes.items()}
    config = with_overrides(ecgjax.base_config(), TINY | {"data.databases": (str(database),)})
    return with_overrides(config, changes)


def train_flags(database, workdir, **changes):
    """The command-line form of `tiny_config`."""
    fields = TINY | {"data.databases": str(database), "train.schedule": "constant"}
    fields["split.validation_fraction"] = ecgjax.base_config().split.validation_fraction
    fields |= {name.replace("__", "."): value for name, value in changes.items()}
    flags = [f"--config.{name}={value}" for name, value in fields.items()]
    return ["train", "--config=kachuee_resnet", f"--workdir={workdir}", *flags]


def start(*words, **variables):
    return subprocess.Popen(
        [sys.executable, *map(str, words)],
        env=os.environ | {"PYTHONPATH": str(ROOT)} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(process, status=0):
    try:
        output, _ = process.communicate(timeout=400)
    finally:
        process.kill()
    assert process.returncode == status, output
    return output


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.005)


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def probabilities(workdir):
    return np.array(
        [list(row.values())[4:] for row in read_csv(workdir / "predictions.csv")], float
    )


def shard_files(cache):
    folder = cache / "datasets"
    return {x.relative_to(folder): x.read_bytes() for x in folder.rglob("[!.]*") if x.is_file()}


def needs(database):
    present = "ECGJAX_DATA" in os.environ and Path(os.environ["ECGJAX_DATA"], database).is_dir()
    return pytest.mark.skipif(not present, reason=f"needs {database} in ECGJAX_DATA")
