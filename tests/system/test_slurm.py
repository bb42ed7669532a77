import os

import pytest

from ecgjax.system import slurm

FOUR = {"GPUS_ON_NODE": "4", "LOCALID": "0"}


@pytest.mark.parametrize(
    ("variables", "local_gpus", "processes", "expected"),
    [
        ({}, 1, 2, ""),
        (FOUR, 4, 1, ""),
        (FOUR | {"STEP_TASKS_PER_NODE": "4(x2)", "NODEID": "1"}, 1, 8, ""),
        (FOUR | {"STEP_TASKS_PER_NODE": "1(x2)"}, 1, 2, "1 of the 4 GPUs"),
        (FOUR | {"STEP_TASKS_PER_NODE": "4(x2),3", "NODEID": "2"}, 1, 11, "3 of the 4 GPUs"),
        (FOUR | {"STEP_TASKS_PER_NODE": "2", "LOCALID": "1"}, 1, 2, ""),
        (FOUR | {"JOB_NUM_NODES": "2"}, 1, 4, "--ntasks-per-node=4"),
        (FOUR, 0, 1, "JAX found none"),
    ],
)
def test_idle_gpus_are_reported_once_a_node(
    variables, local_gpus, processes, expected, monkeypatch, caplog
):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    slurm.warn_of_unused_gpus(local_gpus, processes)
    assert expected in caplog.text
    assert bool(caplog.text) == bool(expected)
