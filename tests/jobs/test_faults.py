"""Whatever goes wrong, the same command then gives the same predictions as an untroubled run."""

import json
import os
import shutil
import signal

import filelock
import numpy as np
import pytest

import ecgjax
from ecgjax import cli
from ecgjax.training import schedules
from ecgjax.training.monitor import Monitor
from tests.support import finish, start, tiny_config, train_flags

# Runs the command, and dies without any clean-up just after the `count`th call of a function.
KILLER = """
import importlib, os, signal, sys
from ecgjax import cli
module, name, count = importlib.import_module(sys.argv[1]), sys.argv[2], [int(sys.argv[3])]
original = getattr(module, name)
def deadly(*args, **options):
    result = original(*args, **options)
    count[0] -= 1
    if not count[0]:
        os.kill(os.getpid(), signal.SIGKILL)
    return result
setattr(module, name, deadly)
cli.main(sys.argv[4:])
"""


def assert_finishes_like(run, database, workdir):
    metrics = ecgjax.train(tiny_config(database), workdir)
    assert (workdir / "predictions.csv").read_bytes() == (run / "predictions.csv").read_bytes()
    untroubled = json.loads((run / "metrics.json").read_text())["training"]["history"]
    assert [e["loss"] for e in metrics["training"]["history"]] == [e["loss"] for e in untroubled]


def saved_steps(workdir):
    return sorted(int(path.name) for path in (workdir / "checkpoints").glob("[0-9]*"))


def test_a_kill_during_a_checkpoint_save(run, database, tmp_path):
    killer = ("-c", KILLER, "ecgjax.training.checkpoints", "_digest", 2)
    finish(start(*killer, *train_flags(database, tmp_path)), -signal.SIGKILL)
    assert saved_steps(tmp_path) == saved_steps(run)[:1]
    assert list((tmp_path / "checkpoints").glob(".*.partial"))
    assert_finishes_like(run, database, tmp_path)
    assert not list((tmp_path / "checkpoints").glob(".*.partial"))


def test_a_kill_during_a_build(run, database, tmp_path, own_cache):
    killer = ("-c", KILLER, "ecgjax.datasets.inspection", "inspect", 5)
    finish(start(*killer, *train_flags(database, tmp_path)), -signal.SIGKILL)
    assert_finishes_like(run, database, tmp_path)
    assert not list(own_cache.rglob("*.partial"))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_saves_mid_epoch_and_exits(run, database, tmp_path, monkeypatch, capsys, number):
    steps = iter(range(1000))
    with monkeypatch.context() as patch:
        patch.setattr(
            Monitor, "advance", lambda *_: next(steps) == 7 and os.kill(os.getpid(), number)
        )
        assert cli.main(train_flags(database, tmp_path)) == 128 + number
    assert "The same command resumes" in capsys.readouterr().err
    assert 7 < saved_steps(tmp_path)[0] < saved_steps(run)[0]
    assert_finishes_like(run, database, tmp_path)


def test_timed_checkpoints_change_nothing(run, database, tmp_path):
    ecgjax.train(tiny_config(database, train__checkpoint_seconds=0), tmp_path)
    assert saved_steps(tmp_path)[0] > saved_steps(run)[0]
    assert (tmp_path / "predictions.csv").read_bytes() == (run / "predictions.csv").read_bytes()


def damage(folder, how):
    largest = max((p for p in folder.rglob("*") if p.is_file()), key=lambda p: p.stat().st_size)
    content = bytearray(largest.read_bytes())
    content[len(content) // 2] ^= 0xFF
    largest.write_bytes({"flipped": content, "cut": content[:100], "emptied": b""}[how])


@pytest.mark.parametrize("how", ["flipped", "emptied"])
def test_a_corrupt_newest_checkpoint(run, database, tmp_path, caplog, how):
    workdir = shutil.copytree(run, tmp_path / "run")
    damage(workdir / "checkpoints" / str(saved_steps(run)[-1]), how)
    caplog.set_level("INFO", "ecgjax")
    assert_finishes_like(run, database, workdir)
    assert "is corrupt" in caplog.text
    assert f"Resuming from step {saved_steps(run)[0]}." in caplog.text


@pytest.mark.parametrize("how", ["flipped", "cut"])
def test_a_corrupt_cache(database, own_cache, caplog, how):
    counts = ecgjax.prepare(tiny_config(database))
    damage(own_cache / "datasets", how)
    assert ecgjax.prepare(tiny_config(database)) == counts
    assert "rebuilding" in caplog.text


def test_a_diverging_run_stops_and_keeps_its_last_good_checkpoint(
    run, database, tmp_path, monkeypatch
):
    monkeypatch.setitem(schedules.SCHEDULES, "constant", lambda c: np.where(c.epoch > 1.5, 1e30, 1))
    with pytest.raises(ecgjax.EcgjaxError, match="not finite at step"):
        ecgjax.train(tiny_config(database), tmp_path)
    monkeypatch.undo()
    assert saved_steps(tmp_path) == saved_steps(run)[:1]
    assert_finishes_like(run, database, tmp_path)


def test_a_second_process_in_a_workdir_is_refused(database, tmp_path):
    with filelock.FileLock(tmp_path / ".lock"):
        output = finish(start("-m", "ecgjax", *train_flags(database, tmp_path)), 1)
    assert (
        output
        == f"ecgjax: Another process is using {tmp_path}. Wait for it, or use another --workdir.\n"
    )


def test_two_processes_share_one_build(database, own_cache):
    words = ("-m", "ecgjax", "prepare", "--config=cnn_focal", f"--config.data.databases={database}")
    outputs = [finish(process) for process in [start(*words), start(*words)]]
    assert sorted("Building" in output for output in outputs) == [False, True]
    assert outputs[0].splitlines()[-2:] == outputs[1].splitlines()[-2:]


def test_changed_records_are_not_resumed(database, tmp_path):
    copy = shutil.copytree(database, tmp_path / "ward")
    ecgjax.train(tiny_config(copy), tmp_path / "run")
    shutil.copy(copy / "sim001.dat", copy / "sim000.dat")
    with pytest.raises(ecgjax.EcgjaxError, match="records have changed"):
        ecgjax.train(tiny_config(copy), tmp_path / "run")
