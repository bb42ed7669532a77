"""A shard: the examples of a few records, and a pure function of them and the preprocessing.

It is a file of little-endian float32 rows for each input, `NAME.signal` and so on, and an index,
`NAME.npz`, which is written last. Nothing in it depends on where, when or by what it was built.
"""

import contextlib
import dataclasses
import json
import os
import pickle
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from etils import epath

from ecgjax import __version__
from ecgjax.datasets import code_hashes
from ecgjax.datasets.blocks import Cutter, Tally
from ecgjax.datasets.sources.finding import Source
from ecgjax.dsp import filters, segmenters
from ecgjax.errors import EcgjaxError
from ecgjax.system import files, threads

_FORMAT = 1
INDEX = "npz"
UNREADABLE = -1  # As a record's count of rows.
RECORD = np.dtype(
    [("key", "S24"), ("rows", "<i8"), ("digest", "<u8"), ("amplitude", "<f4"), ("remark", "<i4")]
)
_TABLES: dict[str, Any] = {"filter": filters.FILTERS, "segmenter": segmenters.SEGMENTERS}
_CODE = (
    *("records/**/*.py", "dsp/*.py", "qrs/*.py", "qrs/weights/*", "datasets/sources/reading.py"),
    *("datasets/*blocks.py", "datasets/rhythm_labels.py", "datasets/inspection.py"),
)


def code_version() -> str:
    """Changes with any of the package's code that turns recordings into examples."""
    return f"{__version__}+{_FORMAT}.{code_hashes.of_package(*_CODE)[:20]}"


def row_type(inputs: int) -> np.dtype:
    return np.dtype(
        [("view", "<i4"), ("sample", "<i8"), ("mark", "<i4"), ("crc", "<u4", (inputs,))]
    )


@dataclasses.dataclass(frozen=True)
class Index:
    records: np.ndarray  # Of `RECORD`. Each one's rows follow those of the one before.
    rows: np.ndarray  # Of `row_type`.
    marks: list[str]  # The distinct ones, which `rows` point to.
    remarks: list[str]  # The distinct `Tally.remark`s, which `records` point to.

    def write(self, path: Path) -> None:
        text = np.frombuffer(json.dumps([self.marks, self.remarks]).encode(), np.uint8)
        with zipfile.ZipFile(path, "w") as archive:
            for name, array in (("records", self.records), ("rows", self.rows), ("text", text)):
                member = zipfile.ZipInfo(f"{name}.npy")  # With a fixed date.
                member.create_system = 3
                with archive.open(member, "w", force_zip64=True) as file:
                    np.save(file, array)

    @classmethod
    def read(cls, path: Path) -> "Index":
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
            return cls(arrays["records"], arrays["rows"], *json.loads(arrays["text"].tobytes()))


@dataclasses.dataclass(frozen=True)
class Order:
    """The records of one shard, with their keys."""

    name: str
    sources: Sequence[Source]
    keys: Sequence[bytes]
    replace: bool = False  # Otherwise a shard that another host has made meanwhile is kept.


@dataclasses.dataclass(frozen=True)
class Writer:
    """Called with an `Order`, in any process on any machine, it puts that shard in `folder`."""

    cutter: Cutter
    folder: str

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy takes along the filters and the segmenter, which may be the user's own."""
        steps = self.cutter.preprocessing
        used = [
            *(("filter", x["name"]) for x in steps.filters),
            ("segmenter", steps.segmenter["name"]),
        ]
        parts = code_hashes.pickled([(kind, name, _TABLES[kind][name]) for kind, name in used])
        return _copied_writer, (self.cutter, self.folder, parts, code_version())

    def __call__(self, order: Order) -> list[bytes]:
        """Returns the keys of the records that could not be read."""
        if not order.replace and epath.Path(self.folder, f"{order.name}.{INDEX}").exists():
            return []
        beside = None if files.is_remote(self.folder) else self.folder
        with tempfile.TemporaryDirectory(prefix=".", suffix=".partial", dir=beside) as scratch:
            # One thread, so that no sum depends on the number of cores.
            with contextlib.ExitStack() as stack, threads.serial_blas():
                paths = {name: Path(scratch, str(i)) for i, name in enumerate(self.cutter.shapes)}
                outputs = {name: stack.enter_context(x.open("wb")) for name, x in paths.items()}
                index = self._cut(order, outputs)
            index.write(Path(scratch, INDEX))
            for ending, path in (*paths.items(), (INDEX, Path(scratch, INDEX))):
                _move(path, epath.Path(self.folder, f"{order.name}.{ending}"))
        return index.records["key"][index.records["rows"] == UNREADABLE].tolist()

    def _cut(self, order: Order, outputs: Mapping[str, IO[bytes]]) -> Index:
        records, rows = np.zeros(len(order.keys), RECORD), [np.zeros(0, row_type(len(outputs)))]
        marks: dict[str, int] = {}
        remarks: dict[str, int] = {}
        for number, (source, key) in enumerate(zip(order.sources, order.keys, strict=True)):
            tally, starts = Tally(), [file.tell() for file in outputs.values()]
            try:
                own = [self._write(x, outputs, marks) for x in self.cutter.blocks(source, tally)]
                count = sum(map(len, own))
            except EcgjaxError:  # Whoever reads the shard finds the reason afresh.
                tally, own, count = Tally(), [], UNREADABLE
                for file, start in zip(outputs.values(), starts, strict=True):
                    file.truncate(file.seek(start))
            rows += own
            remark = remarks.setdefault(tally.remark(source.path.parent), len(remarks))
            records[number] = key, count, tally.signal.digest, tally.signal.amplitude, remark
        return Index(records, np.concatenate(rows), list(marks), list(remarks))

    def _write(
        self, block: Mapping[str, Any], outputs: Mapping[str, IO[bytes]], marks: dict[str, int]
    ) -> np.ndarray:
        rows = np.zeros(len(block["sample"]), row_type(len(outputs)))
        rows["view"], rows["sample"] = block["view"], block["sample"]
        rows["mark"] = [marks.setdefault(mark, len(marks)) for mark in block["mark"]]
        for column, (name, file) in enumerate(outputs.items()):
            values = np.ascontiguousarray(block["inputs"][name], "<f4").reshape(len(rows), -1)
            rows["crc"][:, column] = [zlib.crc32(row.data) for row in values]
            file.write(values.data)
        return rows


def _copied_writer(cutter: Cutter, folder: str, parts: bytes, version: str) -> Writer:
    if version != code_version():  # Its shards would pass for those of the other code.
        raise EcgjaxError(
            f"A worker has ecgjax {code_version()}, and the launcher {version}. "
            "Install the same one on both."
        )
    for kind, name, function in pickle.loads(parts):
        _TABLES[kind][name] = function
    return Writer(cutter, folder)


def _move(path: Path, target: epath.Path) -> None:
    """A bucket's object appears whole or not at all."""
    if not files.is_remote(target):
        os.replace(path, target)
        return
    with path.open("rb") as reader, target.open("wb") as writer:
        shutil.copyfileobj(reader, writer)
