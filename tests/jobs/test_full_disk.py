"""A real file system that fills up: a small tmpfs, in a mount namespace of the test's own."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, finish

PROGRAM = """
import os, pathlib, shutil, sys, ecgjax
from etils import epath
from ecgjax import cli
from ecgjax.training import checkpoints
from tests.jobs.linear import FLAGS
disk, database = pathlib.Path(sys.argv[1]), sys.argv[2]
write, saves = checkpoints._write, []

def fill(spare):
    (disk / "filler").unlink(missing_ok=True)
    (disk / "filler").write_bytes(bytes(shutil.disk_usage(disk).free - spare))

def write_as_it_fills(*arguments):
    saves.append(arguments)
    if len(saves) == 2:
        fill(8192)
    write(*arguments)

checkpoints._write = write_as_it_fills
words = ["train", *FLAGS, f"--config.data.databases={database}", "--config.train.epochs=2"]
assert cli.main([*words, f"--workdir={disk}/run"]) == 1
print("Then it fills while Orbax writes.")
checkpoints.files.require_room = lambda folder, size: None
for spare in range(0, 2**20, 12288):
    fill(spare)
    try:
        write(epath.Path(disk / "other"), *saves[1][1:])
        break
    except ecgjax.EcgjaxError as error:
        assert "No space left on device. Make room" in str(error), error
assert spare > 8192
assert len(os.listdir(disk / "other")) == 1
assert len(os.listdir(disk / "run/checkpoints")) == 1
(disk / "filler").unlink()
assert cli.main([*words, f"--workdir={disk}/run"]) == 0
"""


def in_small_disk(folder, *command):
    script = 'mount -t tmpfs -o size=8m tmpfs "$0" && exec "$@"'
    return ["unshare", "--map-root-user", "--mount", "sh", "-c", script, folder, *command]


def test_a_disk_that_fills_during_a_checkpoint(database, tmp_path):
    trial = in_small_disk(tmp_path, "true")
    if not shutil.which("unshare") or subprocess.run(trial, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs in a namespace of its own")
    process = subprocess.Popen(
        in_small_disk(tmp_path, sys.executable, "-c", PROGRAM, tmp_path, database),
        env=os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    said = finish(process)
    (complaint,) = (line for line in said.splitlines() if line.startswith("ecgjax:"))
    assert complaint.startswith(f"ecgjax: Cannot write {tmp_path}/run/checkpoints/")
    assert complaint.endswith("left on device. Make room there, and run the same command again.")
    assert "Traceback" not in said.partition("Then it fills")[0]
    assert "Resuming" in said
