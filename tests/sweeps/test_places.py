import importlib.util
import os
from types import SimpleNamespace

import pytest

from ecgjax.sweeps import places
from ecgjax.system import cluster, machine

EIGHT_CORES = [(number, number + 8) for number in range(8)]
pinning = pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")


@pytest.fixture(autouse=True)
def plain_machine(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("SLURM_", "TPU_", "CUDA_", "XLA_FLAGS", "JAX_NUM_CPU")):
            monkeypatch.delenv(name)
    monkeypatch.setattr(machine, "cores", lambda: EIGHT_CORES)
    monkeypatch.setattr(machine, "_quota", lambda: None)


def with_memory(monkeypatch, gigabytes):
    monkeypatch.setattr(machine, "free_memory", lambda: gigabytes * 2**30)


@pinning
@pytest.mark.parametrize(
    ("runs", "jobs", "gigabytes", "expected"),
    [(16, None, 64, 8), (9, None, 64, 5), (2, None, 64, 2), (16, None, 3, 2), (16, 3, 1, 3)],
)
def test_each_core_goes_whole_to_one_run(monkeypatch, runs, jobs, gigabytes, expected):
    with_memory(monkeypatch, gigabytes)
    groups = [place.cpus for place in places.divide(runs, jobs)]
    assert len(groups) == expected
    assert sorted(cpu for group in groups for cpu in group) == list(range(16))
    assert all(cpu + 8 in group for group in groups for cpu in group if cpu < 8)


@pinning
def test_more_jobs_than_cores_share_them_evenly():
    assert [place.cpus for place in places.divide(16, 16)] == sorted(EIGHT_CORES * 2)


def test_a_container_is_held_to_its_quota_and_its_memory(monkeypatch, tmp_path):
    monkeypatch.undo()
    monkeypatch.setattr(machine, "cores", lambda: EIGHT_CORES)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "own")
    contents = {
        "own": "0::/job/step",
        "job/cpu.max": "200000 100000",
        "job/memory.max": "5000",
        "job/memory.current": "3000",
        "job/memory.stat": "anon 2500\ninactive_file 500",
        "job/step/cpu.max": "max 100000",
        "job/step/memory.max": "max",
    }
    (tmp_path / "job/step").mkdir(parents=True)
    for name, text in contents.items():
        (tmp_path / name).write_text(text)
    assert (machine.usable_cores(), machine.free_memory()) == (2, 2500)


def test_each_visible_gpu_gets_a_run(monkeypatch):
    monkeypatch.setattr(places, "_gpu_count", lambda: 2)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    assert [p.variables for p in places.divide(9, None)] == [
        {"CUDA_VISIBLE_DEVICES": name} for name in "35"
    ]
    shared = [place.variables for place in places.divide(9, 3)]
    assert [each["CUDA_VISIBLE_DEVICES"] for each in shared] == list("353")
    assert shared[0]["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
    assert places.divide(9, 1) == [places.Place()]


def gpus_of_each_task(monkeypatch, tasks, visible, jobs=None, **variables):
    """On the second of two nodes."""
    monkeypatch.setattr(places, "_gpu_count", lambda: len(visible))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", ",".join(visible))
    variables |= {"STEP_NUM_TASKS": 7 + tasks, "STEP_TASKS_PER_NODE": f"7,{tasks}", "NODEID": 1}
    for task in range(tasks):
        for name, value in (variables | {"LOCALID": task}).items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))
        yield [place.variables for place in places.divide(9, jobs)]


@pytest.mark.parametrize(
    ("tasks", "visible", "options", "expected"),
    [
        (4, "4567", {"GPUS_ON_NODE": 4}, [["4"], ["5"], ["6"], ["7"]]),
        (4, "4567", {"jobs": 1}, [["4"], ["5"], ["6"], ["7"]]),
        (2, "012", {}, [["0", "2"], ["1"]]),
        (2, "0123", {"jobs": 1}, [["0,2"], ["1,3"]]),
        (2, "0123", {"GPUS_PER_TASK": 2, "GPUS_ON_NODE": 4}, [["0", "2"], ["1", "3"]]),
        # Slurm has divided them already, and numbers each task's from 0.
        (2, "01", {"GPUS_ON_NODE": 4}, [["0", "1"]] * 2),
        (2, "01", {"GPUS_PER_TASK": "a100:2"}, [["0", "1"]] * 2),
        (2, "0", {"TRES_PER_TASK": "cpu=4,gres/gpu=1"}, [["0"]] * 2),
    ],
)
def test_each_task_of_srun_has_its_own_gpus(monkeypatch, tasks, visible, options, expected):
    assert list(gpus_of_each_task(monkeypatch, tasks, visible, **options)) == [
        [{"CUDA_VISIBLE_DEVICES": name} for name in names] for names in expected
    ]


def test_more_tasks_than_gpus_take_turns_and_leave_each_other_memory(monkeypatch):
    found = [place for (place,) in gpus_of_each_task(monkeypatch, 3, "01")]
    assert [place["CUDA_VISIBLE_DEVICES"] for place in found] == list("010")
    assert {place["XLA_PYTHON_CLIENT_PREALLOCATE"] for place in found} == {"false"}


def test_each_chip_of_a_pods_host_is_a_slice_of_its_own(monkeypatch):
    monkeypatch.setattr(cluster, "tpu_chips", lambda: 4)
    monkeypatch.setenv("TPU_WORKER_HOSTNAMES", "a,b")
    monkeypatch.setenv("TPU_WORKER_ID", "1")
    assert cluster.share() == (1, 2)
    chips = [place.variables for place in places.divide(9, None)]
    assert [chip["TPU_VISIBLE_CHIPS"] for chip in chips] == list("0123")
    assert len({chip["TPU_PROCESS_PORT"] for chip in chips}) == 4
    assert places.divide(9, 1)[0].variables["TPU_PROCESS_BOUNDS"] == "1,1,1"


def test_a_tpu_vm_learns_its_place_through_jax(monkeypatch):
    from jax._src import clusters, hardware_utils

    for name in ("is_env_present", "get_process_id", "get_process_count"):
        assert callable(getattr(clusters.GceTpuCluster, name))  # These are private, and may move.
    stand_in = SimpleNamespace(
        is_env_present=lambda: True, get_process_id=lambda: 2, get_process_count=lambda: 4
    )
    monkeypatch.setattr(clusters, "GceTpuCluster", stand_in)
    assert cluster.share() == (0, 1)
    monkeypatch.setenv("JAX_PLATFORMS", "tpu")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: True)
    monkeypatch.setattr(hardware_utils, "num_available_tpu_chips_and_device_id", lambda: (4, None))
    assert cluster.share() == (2, 4)


@pytest.mark.parametrize(
    ("array", "others", "expected"),
    [
        ({"ID": 2, "COUNT": 4, "MIN": 0, "MAX": 3}, {}, (2, 4)),
        ({"ID": 4, "COUNT": 4, "MIN": 1, "MAX": 4, "STEP": 1}, {}, (3, 4)),
        ({"ID": 30, "COUNT": 3, "MIN": 10, "MAX": 30, "STEP": 10}, {}, (2, 3)),
        ({"ID": 7, "COUNT": 1, "MIN": 7, "MAX": 7}, {}, (0, 1)),
        ({"ID": 2, "COUNT": 3, "MIN": 1, "MAX": 9}, {}, (0, 1)),
        ({"ID": 1, "COUNT": 2}, {"PROCID": 2, "STEP_NUM_TASKS": 3}, (5, 6)),
        ({}, {"PROCID": 0, "NTASKS": 8}, (0, 1)),
    ],
)
def test_a_slurm_task_knows_its_share(monkeypatch, array, others, expected):
    for name, value in ({f"ARRAY_TASK_{k}": v for k, v in array.items()} | others).items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert cluster.share() == expected
