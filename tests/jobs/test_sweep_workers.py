"""Sweeps whose cells run in processes of their own."""

import json
import os
import signal
import subprocess
import sys
import threading

import psutil
import pytest

import ecgjax
from ecgjax.sweeps import scheduling
from ecgjax.sweeps.places import Place
from ecgjax.sweeps.progress import SweepProgress
from ecgjax.system import machine, workers
from tests.jobs.linear import FLAGS, PLUGIN, linear_config
from tests.support import ROOT, finish, read_csv, start, wait_until

# A cell with the option `trouble` is killed, or trains slowly until it is told to stop.
TROUBLE = """
import os, pathlib, signal, time, numpy as np, ecgjax
def schedule(clock, trouble=""):
    if os.environ.get("TROUBLE") and trouble == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    if os.environ.get("TROUBLE") and trouble == "wait":
        stop, told = signal.getsignal(signal.SIGTERM), []
        signal.signal(signal.SIGTERM, lambda *given: told.append(stop(*given)))
        pathlib.Path(os.environ["TROUBLE"]).touch()
        while not told:
            time.sleep(0.01)
    return np.ones(len(clock.epoch))
ecgjax.register("schedule", "troubled", schedule)
"""


def statuses(workdir):
    path = workdir / "cells.csv"
    return [row["status"] for row in read_csv(path)] if path.exists() else []


@pytest.mark.slow
def test_cells_take_a_device_each_and_outlast_a_kill_and_ctrl_c(database, tmp_path):
    (tmp_path / "trouble.py").write_text(TROUBLE)
    workdir, waiting = tmp_path / "sweep", tmp_path / "waiting"
    words = [
        *(sys.executable, "-m", "ecgjax", "sweep", *FLAGS, f"--workdir={workdir}"),
        f"--plugin={tmp_path / 'trouble.py'}",
        f"--config.data.databases={database}",
        "--config.train.schedule=troubled",
        "--grid=train.schedule.trouble=kill,wait,none",
    ]
    flags = os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=2"
    variables = os.environ | {"XLA_FLAGS": flags, "TROUBLE": str(waiting), "PYTHONPATH": str(ROOT)}
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    sweep = subprocess.Popen(words, env=variables, start_new_session=True, **output)
    try:
        # The third cell can end while the second waits only if they run at once.
        wait_until(lambda: waiting.exists() and "done" in statuses(workdir), sweep)
        children = psutil.Process(sweep.pid).children()
    finally:
        os.killpg(sweep.pid, signal.SIGINT)  # As a terminal does.
    said = finish(sweep, 130)
    assert "2 at a time" in said
    assert "2 of 3 cells finished, 1 failed" in said
    assert said.endswith("The same command resumes.\n")
    assert "Traceback" not in said
    assert not any(child.is_running() for child in children)
    assert statuses(workdir) == ["failed", "pending", "done"]
    assert "signal 9" in read_csv(workdir / "cells.csv")[0]["error"]
    (metrics,) = workdir.glob("*/metrics.json")
    assert json.loads(metrics.read_text())["training"]["devices"] == "1 x cpu"

    said = finish(start(*words[1:], "--jobs=1"))
    assert (said.count("Training on"), said.count("Resuming")) == (2, 1)
    assert statuses(workdir) == ["done"] * 3
    ecgjax.train(linear_config(database), tmp_path / "alone")
    predictions = [*workdir.glob("*/predictions.csv"), tmp_path / "alone/predictions.csv"]
    assert len({path.read_bytes() for path in predictions}) == 1


def test_a_script_without_a_main_guard_sweeps_its_own_model(database, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        PLUGIN.read_text()
        + f"""
print("the script runs")
config = linear_config({str(database)!r})
rows = ecgjax.sweep(config, {str(tmp_path)!r}, seeds=[0, 1], shard=(1, 2), jobs=2)
import sys
print(rows[0]["done"], "ecgjax.jobs.train" in sys.modules)
"""
    )
    assert finish(start(script)) == "the script runs\n1 False\n"


def test_a_part_that_cannot_be_copied_keeps_the_cells_here(database, tmp_path, monkeypatch, caplog):
    lock = threading.Lock()
    monkeypatch.setattr("ecgjax.jobs.sweep.registered", lambda: [("loss", "own", lambda: lock)])
    rows = ecgjax.sweep(linear_config(database), tmp_path, seeds=[0], jobs=2)
    assert rows[0]["done"] == 1
    assert "one at a time" in caplog.text


@pytest.mark.parametrize(("free", "expected"), [(2**20, 1), (2**40, 2)])
def test_cells_run_at_once_only_if_they_fit_in_memory(monkeypatch, free, expected):
    monkeypatch.setattr(machine, "free_memory", lambda: free)
    pids = []
    scheduler = scheduling.Scheduler([Place()] * 2, lambda send: None, SweepProgress(2, 2), 2**30)
    scheduler.run(dict.fromkeys((0, 1), lambda send: os.getpid()), lambda _, pid: pids.append(pid))
    assert (len(pids), len(set(pids))) == (2, expected)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux's CPU affinity")
def test_a_worker_keeps_to_its_cpus_and_ends_with_its_parent():
    cpu = max(os.sched_getaffinity(0))
    worker = workers.Worker({}, [cpu])
    worker.submit(lambda send: os.sched_getaffinity(0))
    assert worker.receive() == ("result", {cpu})
    worker.submit(lambda send: threading.Event().wait())
    worker.connection.close()  # As the parent's death does.
    assert worker.receive() == ("died", "exited with status 1")
