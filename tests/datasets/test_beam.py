"""Apache Beam's local runner, with two worker processes, writes the bytes of a local build."""

import importlib.util
import os
import sys

import pytest

import ecgjax
from tests.datasets.strips import strip_config, write_strips
from tests.support import finish, shard_files, start

OPTIONS = "runner=FnApiRunner,direct_running_mode=multi_processing,direct_num_workers=2"
# Ahead of the real package on every process's path, so that none can reach Cloud Storage.
GCSFS = """
import os
import fsspec
from fsspec.implementations.dirfs import DirFileSystem

class GCSFileSystem(DirFileSystem):
    def __init__(self, **options):
        super().__init__(os.environ["BUCKETS"], fsspec.filesystem("file", auto_mkdir=True))

    def _join(self, path):
        return super()._join(path.removeprefix("gs://") if isinstance(path, str) else path)
"""
SCRIPT = """
import os, sys
import ecgjax
from ecgjax.datasets import cache
from tests.datasets.strips import strip_config

def doubled(signal, fs):
    if signal.any():
        open(os.path.join(os.environ["PIDS"], str(os.getpid())), "w").close()
    return 2 * signal

cache._RECORDS_A_SHARD = 3
ecgjax.register("filter", "doubled", doubled)
config = strip_config(sys.argv[1], preprocess__filters=({"name": "doubled"},))
for place, options in zip(sys.argv[2::2], sys.argv[3::2]):
    os.environ["ECGJAX_CACHE"] = place
    print(ecgjax.prepare(config, jobs=1, beam_pipeline_options=options or None))
"""


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("apache_beam"), reason="needs apache-beam")
def test_beam_writes_the_bytes_of_a_local_build_to_a_folder_and_to_a_bucket(tmp_path):
    ward = write_strips(tmp_path / "ward", 14)
    (ward / "r04.dat").write_bytes(b"")
    for name in ("modules", "pids"):
        (tmp_path / name).mkdir()
    (tmp_path / "modules/gcsfs.py").write_text(GCSFS)
    builds = (tmp_path / "local", "", tmp_path / "beam", OPTIONS, "gs://bucket/cache", OPTIONS)
    process = start(
        *("-c", SCRIPT, ward, *builds),
        PYTHONPATH=os.pathsep.join([str(tmp_path / "modules"), *sys.path]),
        XDG_CACHE_HOME=str(tmp_path / "launcher"),
        BUCKETS=str(tmp_path),
        PIDS=str(tmp_path / "pids"),
    )
    assert finish(process).count("{'A': 6, 'B': 7}") == 3
    assert len(list((tmp_path / "pids").iterdir())) >= 3  # The launcher, and each run's workers.
    expected = shard_files(tmp_path / "local")
    assert len(expected) == 2 * 5
    assert shard_files(tmp_path / "beam") == expected
    assert shard_files(tmp_path / "bucket/cache") == expected


@pytest.mark.parametrize(
    ("options", "mend"), [(OPTIONS, r"ecgjax\[beam]"), ("runner=DataflowRunner", "CACHE=gs://")]
)
def test_what_beam_lacks_is_named(tmp_path, own_cache, monkeypatch, options, mend):
    monkeypatch.setitem(sys.modules, "apache_beam", None)
    config = strip_config(write_strips(tmp_path / "ward", 2))
    with pytest.raises(ecgjax.EcgjaxError, match=mend):
        ecgjax.prepare(config, beam_pipeline_options=options)
