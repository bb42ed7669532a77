"""gs:// workdirs and caches, on a stand-in file system."""

import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import fsspec
import numpy as np
import pytest
from etils import epath
from fsspec.implementations.dirfs import DirFileSystem

import ecgjax
from ecgjax.datasets.shards import Writer
from ecgjax.system import environment, files, locks
from tests.jobs.linear import linear_config
from tests.support import shard_files, tiny_config

LOCK = "gs://bucket/run/.lock"


class Bucket(DirFileSystem):
    """Stands in for Cloud Storage, with gs://name/... kept in a local folder."""

    def _join(self, path):
        return super()._join(path.removeprefix("gs://") if isinstance(path, str) else path)


@pytest.fixture(autouse=True)
def bucket(tmp_path, monkeypatch):
    stand_in = Bucket(str(tmp_path), fsspec.filesystem("file", auto_mkdir=True))
    monkeypatch.setattr(type(epath.backend.fsspec_backend), "_get_filesystem", lambda *_: stand_in)
    monkeypatch.setattr(locks, "RENEWAL_SECONDS", 0.02)
    return tmp_path / "bucket"


def use_machine(monkeypatch, folder):
    monkeypatch.setenv("ECGJAX_CACHE", "gs://bucket/cache")
    monkeypatch.setattr(environment.platformdirs, "user_cache_path", lambda _: folder)


def test_a_bucket_serves_as_workdir_and_cache(run, database, bucket, tmp_path, monkeypatch, caplog):
    caplog.set_level("INFO", "ecgjax")
    for machine, epochs in (("first", 1), ("second", 2)):
        use_machine(monkeypatch, tmp_path / machine)
        ecgjax.train(tiny_config(database, train__epochs=epochs), "gs://bucket/run")
    assert (caplog.text.count("Building"), caplog.text.count("Resuming")) == (1, 1)
    assert (bucket / "run/predictions.csv").read_bytes() == (run / "predictions.csv").read_bytes()
    assert ecgjax.load_model("gs://bucket/run").classes == tuple("NSVFQ")


def test_a_host_reads_only_its_rows_of_shards_that_are_too_large_to_copy(
    database, tmp_path, monkeypatch
):
    config = tiny_config(database)
    expected = ecgjax.load_data(config)["train"]["signal"]
    use_machine(monkeypatch, tmp_path / "first")
    ecgjax.prepare(config)
    use_machine(monkeypatch, tmp_path / "second")
    config.train.memory_mb = 0
    signal, sizes, read = ecgjax.load_data(config)["train"]["signal"], [], Bucket.cat_file

    def watched(self, path, start, end):
        sizes.append(end - start)
        return read(self, path, start, end)

    monkeypatch.setattr(Bucket, "cat_file", watched)
    np.testing.assert_array_equal(signal[[700, 3, 40]], expected[[700, 3, 40]])
    assert sizes == [expected[0].nbytes] * 3
    assert not list((tmp_path / "second").rglob("*.signal"))


def test_beam_workers_get_their_records_through_the_bucket(database, bucket, tmp_path, monkeypatch):
    pytest.importorskip("apache_beam")
    from ecgjax.datasets import beam

    copy = shutil.copytree(database, tmp_path / "ward")
    monkeypatch.setenv("ECGJAX_CACHE", str(tmp_path / "local"))
    ecgjax.prepare(tiny_config(copy))
    write = Writer.__call__

    def out_of_sight(writer, order):
        copy.rename(tmp_path / "away")
        assert write(writer, order) == []
        (tmp_path / "away").rename(copy)

    monkeypatch.setattr(Writer, "__call__", out_of_sight)
    use_machine(monkeypatch, tmp_path / "launcher")
    ecgjax.prepare(tiny_config(copy), beam_pipeline_options="runner=FnApiRunner")
    assert beam.flags("") == ["--runner=FnApiRunner"]
    assert shard_files(bucket / "cache") == shard_files(tmp_path / "local")


def test_a_second_run_is_refused_and_one_that_has_lost_its_lock_stops(database, bucket):
    def intrude(epoch):
        with pytest.raises(ecgjax.EcgjaxError, match="Another process is using gs://bucket/run"):
            ecgjax.train(linear_config(database), "gs://bucket/run")
        for claim in (bucket / "run/.lock.claims").iterdir():
            claim.unlink()  # As another machine does once it has expired.

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(locks, "RENEWAL_SECONDS", 1000)
        with pytest.raises(ecgjax.EcgjaxError, match="took over"):
            ecgjax.train(linear_config(database), "gs://bucket/run", callback=intrude)
    assert not (bucket / "run/checkpoints").exists()


def test_a_live_holder_on_another_machine_keeps_the_lock(monkeypatch):
    with locks.held(LOCK) as is_held:
        monkeypatch.setattr(locks, "_machine", lambda: "elsewhere")
        with pytest.raises(locks.Taken), locks.held(LOCK):
            pass
        assert is_held()
    with locks.held(LOCK) as is_held:
        assert is_held()


@pytest.mark.parametrize("is_here", [True, False])
def test_a_killed_holders_claim_is_taken_over(bucket, monkeypatch, is_here):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    name = f"{locks._machine()}-{ended.pid}-0-a" if is_here else f"elsewhere-{os.getpid()}-0-a"
    files.write_bytes(f"{LOCK}.claims/{name}", b"7")
    # A process of this machine is seen to be dead, and nothing is waited for.
    monkeypatch.setattr(locks, "EXPIRY_SECONDS", 1e9 if is_here else 0.05)
    with locks.held(LOCK):
        assert not (bucket / "run/.lock.claims" / name).exists()


def test_of_many_that_come_at_once_one_gets_the_lock():
    together = threading.Barrier(6)

    def contend(_):
        together.wait()
        try:
            with locks.held(LOCK):
                together.wait()
                return True
        except locks.Taken:
            together.wait()
            return False

    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(contend, range(6))) == 1
