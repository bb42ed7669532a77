"""Where a TFDS build lies in the cache, and its blocks read back.

TFDS writes the files. They are read here without it, because it takes longer to import than a
database takes to read.
"""

import dataclasses
import functools
import hashlib
import inspect
import json
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax import __version__
from ecgjax.datasets import blocks, rhythm_blocks, rhythm_labels
from ecgjax.datasets.sources.catalogue import DATABASES
from ecgjax.dsp import peaks, pipeline
from ecgjax.qrs import detector
from ecgjax.synthesis import copies, rhythm_copies, scenes

SPLIT = "full"  # Train, validation and test sets are index sets over it.
VERSION = "1.0.0"
FILE_FORMAT = "array_record" if sys.platform == "linux" else "parquet"


def tfds_name(database: str) -> str:
    """The name of the builder for a database.

    >>> [tfds_name(name) for name in ("ptb-xl", "challenge-2017", "my ward")]
    ['ecgjax_ptb_xl', 'ecgjax_challenge2017', 'ecgjax_folder']
    """
    name = database if database in DATABASES else "folder"
    return "ecgjax_" + re.sub(r"-(?=\d)", "", name).replace("-", "_")


def cache_key(cutter: blocks.Cutter, fingerprint: str) -> str:
    """Changes with the source files, the settings, and the code that turns them into examples."""
    data = cutter.data
    code: list[Any] = [blocks, *pipeline.functions_used(cutter.preprocessing)]
    code += [detector, peaks] if data.peaks != "annotations" or cutter.database.classes else []
    if data.rhythms:
        code += [rhythm_blocks, rhythm_labels, *(rhythm_copies.MODULES if cutter.copy else ())]
    else:
        code += copies.MODULES if cutter.copy else []
        code += scenes.MODULES if cutter.material else []
    description = (
        (__version__, FILE_FORMAT, fingerprint, cutter.copy, cutter.database.classes),
        (list(blocks.class_map(data).items()), data.annotator, data.peaks),
        (data.fs, data.trim_beats, data.rhythms),
        dataclasses.asdict(cutter.preprocessing) | {"vote": None},  # It changes no example.
        [_code_of(each) for each in code],
    )
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:20]


def _code_of(thing: Any) -> str:
    """The whole file that defines `thing`, since it may call its neighbours."""
    if isinstance(thing, functools.partial):
        return repr((_code_of(thing.func), thing.args, thing.keywords))
    try:
        return Path(inspect.getfile(thing)).read_text("utf-8")
    except (OSError, TypeError):  # Defined at a prompt.
        code = getattr(thing, "__code__", None)
        return repr((code.co_code, code.co_consts) if code else thing)


def read_blocks(folder: Path, shapes: Mapping[str, Sequence[int]]) -> Iterator[blocks.Block]:
    """`shapes` has the shape of one example's "label", and of each of its inputs."""
    for shard in sorted(folder.glob(f"*-{SPLIT}.*-of-*")):
        for features in map(_features, _serialized(shard)):
            yield {
                "record": bytes(features["record"]).decode(),
                "view": np.uint64(_varint(features["view"], 0)[0]).astype(np.int64),
                "sample": np.frombuffer(features["sample"], np.int64),
                "label": np.frombuffer(features["label"], np.int32).reshape(-1, *shapes["label"]),
                "inputs": {
                    name: np.frombuffer(features[f"inputs/{name}"], np.float32).reshape(-1, *shape)
                    for name, shape in shapes.items()
                    if name != "label"
                },
            }


def _serialized(shard: Path) -> Iterator[bytes]:
    if ".parquet-" in shard.name:
        from pyarrow import parquet

        with parquet.ParquetFile(shard) as table:
            for batch in table.iter_batches(batch_size=16):
                yield from batch.column(0).to_pylist()
        return
    from array_record.python.array_record_module import ArrayRecordReader

    reader = ArrayRecordReader(str(shard), options="readahead_buffer_size:0,max_parallelism:0")
    try:
        for _ in range(reader.num_records()):
            yield reader.read()
    finally:
        reader.close()


def _features(example: bytes) -> dict[str, memoryview]:
    """Of a tf.train.Example: a map of names to features, each of which is here a list of one."""
    found = {}
    for entry in _fields(next(_fields(memoryview(example)))):
        name, feature = _fields(entry)
        found[bytes(name).decode()] = next(_fields(next(_fields(feature))))
    return found


def _fields(message: memoryview) -> Iterator[memoryview]:
    """A protocol buffer's fields, where each is a tag of one byte, a length and that many bytes."""
    end = 0
    while end < len(message):
        length, start = _varint(message, end + 1)
        yield message[start : (end := start + length)]


def _varint(data: memoryview, start: int) -> tuple[int, int]:
    """The number at `start`, seven bits a byte, and where it ends."""
    end = next(at for at in range(start, start + 10) if data[at] < 128) + 1
    return sum((byte & 127) << 7 * i for i, byte in enumerate(data[start:end])), end
