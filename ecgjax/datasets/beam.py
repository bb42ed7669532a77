"""Builds shards on Apache Beam, with the same function as a local build.

The pipeline's elements are only the names of parcels in the cache, so it is small however many
records there are. For a bucket each parcel also holds its records' files, which workers in the
cloud could not see otherwise.
"""

import collections
import contextlib
import dataclasses
import logging
import os
import pickle
import shutil
import tempfile
import uuid
import zipfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import filelock
from etils import epath

from ecgjax.datasets import inventory
from ecgjax.datasets.shards import Order, Writer
from ecgjax.errors import EcgjaxError
from ecgjax.system import files, pool

_UPLOADS_AT_ONCE = 8
_ORDER, _WRITER = "order.pickle", "writer.pickle"

log = logging.getLogger(__name__)


def flags(options: str) -> list[str]:
    """From options as `tfds build` takes them. The local runner is one that downloads nothing.

    >>> flags("runner=DirectRunner,direct_num_workers=2")
    ['--direct_num_workers=2', '--runner=FnApiRunner']
    """
    given = [f"--{option.strip().lstrip('-')}" for option in options.split(",") if option.strip()]
    kept = [x for x in given if x.lower() not in ("--runner=directrunner", "--runner=direct")]
    return kept if any(x.startswith("--runner=") for x in kept) else [*kept, "--runner=FnApiRunner"]


def write(writer: Writer, orders: Sequence[Order], options: str) -> None:
    """Returns once the pipeline has finished."""
    is_dataflow = any(flag.lower().startswith("--runner=dataflow") for flag in flags(options))
    if is_dataflow and not files.is_remote(writer.folder):
        raise EcgjaxError(
            "Dataflow's workers cannot reach a cache on this machine. Set ECGJAX_CACHE=gs://..."
        )
    try:
        import apache_beam as beam
    except ImportError as error:
        raise EcgjaxError(
            f"--beam_pipeline_options needs Apache Beam ({error}): pip install 'ecgjax[beam]'"
        ) from error
    post = epath.Path(writer.folder, f".{uuid.uuid4().hex[:12]}.partial")
    try:
        post.mkdir(parents=True, exist_ok=True)
        _send(writer, orders, post)
        try:
            settings = beam.options.pipeline_options.PipelineOptions(flags(options))
            with beam.Pipeline(options=settings) as pipeline:
                names = pipeline | beam.Create([order.name for order in orders])
                _ = names | "BuildShard" >> beam.Map(_build, os.fspath(post))
        except Exception as error:  # Each runner has errors of its own.
            cause = (str(error).strip().splitlines() or [repr(error)])[-1][:300]
            raise EcgjaxError(
                f"The Beam pipeline failed: {cause.rstrip('.')}. Check --beam_pipeline_options; "
                "the same command builds only the shards that are still missing."
            ) from error
    finally:
        with contextlib.suppress(OSError):
            post.rmtree()


def _send(writer: Writer, orders: Sequence[Order], post: epath.Path) -> None:
    (post / _WRITER).write_bytes(cloudpickle.dumps(writer))
    needs: dict[str, set[str]] = {order.name: set() for order in orders}
    for order in orders if files.is_remote(post) else ():
        for source in order.sources:
            own, further = inventory.files_of(source, writer.cutter.data)
            needs[order.name].update(map(os.path.abspath, filter(os.path.isfile, own + further)))
    # A file that several shards read, such as a stack of recordings, is sent once.
    users = collections.Counter(path for paths in needs.values() for path in paths)
    shared = {path: f"file{i}" for i, path in enumerate(x for x in users if users[x] > 1)}

    def pack(order: Order) -> None:
        sources = [dataclasses.replace(x, path=x.path.absolute()) for x in order.sources]
        borrowed = {path: shared[path] for path in needs[order.name] if path in shared}
        with (
            (post / order.name).open("wb") as file,
            zipfile.ZipFile(file, "w", strict_timestamps=False) as parcel,
        ):
            parcel.writestr(
                _ORDER, pickle.dumps((dataclasses.replace(order, sources=sources), borrowed))
            )
            for path in needs[order.name] - borrowed.keys():
                parcel.write(path, _inside(path))

    with ThreadPoolExecutor(_UPLOADS_AT_ONCE) as threads:
        list(threads.map(lambda path: _copy(path, post / shared[path]), shared))
        list(threads.map(pack, orders))


def _build(name: str, post: str) -> None:
    """One element's work, on a worker."""
    writer = pool.unpickled(epath.Path(post, _WRITER).read_bytes())
    with tempfile.TemporaryDirectory() as scratch:
        _copy(epath.Path(post, name), Path(scratch, name))
        with zipfile.ZipFile(Path(scratch, name)) as parcel:
            order, borrowed = pickle.loads(parcel.read(_ORDER))
            parcel.extractall(scratch)
        if files.is_remote(post):
            _borrow(borrowed, epath.Path(post), Path(scratch))
            moved = (dataclasses.replace(x, path=scratch / _inside(x.path)) for x in order.sources)
            order = dataclasses.replace(order, sources=list(moved))
        writer(order)


def _borrow(borrowed: Mapping[str, str], post: epath.Path, scratch: Path) -> None:
    """Each machine fetches a shared file once."""
    for path, name in borrowed.items():
        kept = Path(tempfile.gettempdir(), f"ecgjax{post.name}", name)
        kept.parent.mkdir(exist_ok=True)
        with filelock.FileLock(f"{kept}.lock"):
            if not kept.exists():
                with files.staged(kept) as temporary:
                    _copy(post / name, temporary)
        (link := scratch / _inside(path)).parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(kept)


def _inside(path: files.PathLike) -> Path:
    """Where a file of the launching machine lies in a parcel."""
    return Path("files", *Path(os.path.abspath(path)).parts[1:])


def _copy(source: files.PathLike, target: files.PathLike) -> None:
    with epath.Path(source).open("rb") as reader, epath.Path(target).open("wb") as writer:
        shutil.copyfileobj(reader, writer)
