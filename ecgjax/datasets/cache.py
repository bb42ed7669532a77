"""Builds the shards that the cache lacks, once however many processes ask, and reads them back."""

import collections
import contextlib
import dataclasses
import functools
import hashlib
import json
import logging
import random
import shutil
import sys
from collections.abc import Collection, Generator, Sequence

import filelock
import numpy as np
from tqdm import tqdm

from ecgjax.config.fields import Preprocessing
from ecgjax.datasets import code_hashes, inventory, shards
from ecgjax.datasets.blocks import Cutter, Tally
from ecgjax.datasets.lazy import LazyArray
from ecgjax.datasets.shard_folder import Damaged, ShardFolder
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError
from ecgjax.system import environment, pool

_RECORDS_A_SHARD, _SOURCE_BYTES_A_SHARD = 256, 2**23
_MANY_SHARDS = 16
_COST_OF_A_COPY = 8  # Augmenting a record takes about this many times as long as cutting it.
_FEW_UNREADABLE, _UNREADABLE_SHARE = 3, 0.05

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Options:
    """How to build. Of these only `excluded` can change the outcome, and none changes a byte."""

    jobs: int = 0  # Processes; 0 is one a core.
    beam: str | None = None  # Options of a Beam pipeline to use instead.
    memory_mb: float = float("inf")  # Shards in a bucket are copied here if they are no larger.
    excluded: Collection[str] = ()  # Records that need not be readable or sound.

    def excludes(self, database: str, record: str) -> bool:
        return any(x in self.excluded for x in (record, f"{database}/{record}", f"{database}/*"))


def preprocessing_key(steps: Preprocessing) -> str:
    """Changes with the settings, and with the code that turns recordings into examples."""
    functions = [code_hashes.of_function(each) for each in pipeline.functions_used(steps)]
    settings = dataclasses.asdict(steps) | {"vote": None}  # It changes no example.
    return _hash([shards.code_version(), functions, settings])


def _hash(description: object) -> str:
    text = json.dumps(description, sort_keys=True, default=code_hashes.of_function)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


@dataclasses.dataclass(frozen=True)
class Contents:
    """The shards' indices as one, in the order of the records that were asked for."""

    index: shards.Index  # A record that is in no shard has no key.
    names: list[str]  # Of the shards.
    shard: np.ndarray  # Of each row: which of `names`, and where in that.
    place: np.ndarray

    @functools.cached_property
    def record(self) -> np.ndarray:
        """Of each row."""
        counts = self.index.records["rows"].clip(0)
        return np.repeat(np.arange(len(counts), dtype=np.int32), counts)


class Build:
    """The examples of the records of `listed`. Those that are `unreadable` have none."""

    def __init__(self, cutter: Cutter, listed: inventory.Inventory, options: Options) -> None:
        self._cutter, self._listed, self._options = cutter, listed, options
        synthesis = code_hashes.of_package("synthesis/*.py") if cutter.copy else ""
        key = _hash([preprocessing_key(cutter.preprocessing), cutter.settings(), synthesis])
        self.shapes = cutter.shapes
        self._folder = ShardFolder(f"datasets/{cutter.database.name}/{key}", self.shapes)
        self.unreadable: dict[int, str] = {}  # A record's number -> why.
        self._losses: list[str] = []  # The same, of those that would have been used.
        self.contents = self._completed()
        size = sum(array.nbytes for array in self.inputs().values())
        self._folder.mirrored = size <= options.memory_mb * 2**20

    def inputs(self) -> dict[str, LazyArray]:
        count = len(self.contents.shard)
        return {
            name: LazyArray((count, *shape), functools.partial(self._read, name))
            for name, shape in self.shapes.items()
        }

    def _read(self, name: str, rows: np.ndarray) -> np.ndarray:
        crcs = self.contents.index.rows["crc"][rows, list(self.shapes).index(name)]
        mended: set[str] = set()
        while True:
            at = self.contents
            try:
                return self._folder.read(name, at.names, at.shard[rows], at.place[rows], crcs)
            except Damaged as error:
                if (shard := error.args[0]) in mended:
                    raise EcgjaxError(
                        f"The shard {self._folder.path}/{shard} is corrupt even when rebuilt. "
                        "Check the disk."
                    ) from error
                mended.add(shard)
                self._folder.remove(*error.args)
                rebuilt = self._completed()
                if not np.array_equal(rebuilt.index.rows["crc"], at.index.rows["crc"]):
                    raise EcgjaxError(
                        f"The shard {self._folder.path}/{shard} was corrupt, and its records now "
                        "give other examples. Run the same command again."
                    ) from error
                self.contents = rebuilt

    def _completed(self) -> Contents:
        contents = self._gathered()
        if not self._missing(contents):
            return contents
        try:
            self._folder.local.mkdir(parents=True, exist_ok=True)
            with filelock.FileLock(self._folder.local / ".lock"):
                for leftover in self._folder.local.glob(".*.partial/"):  # Of a killed build.
                    shutil.rmtree(leftover, ignore_errors=True)
                contents = self._gathered()
                # The second round is for records that can be read here, but not by a worker.
                for is_retry in (False, True):
                    if missing := self._missing(contents):
                        contents = self._build(missing, contents, is_retry)
        except OSError as error:
            cache = environment.remote_cache() or environment.local_cache()
            raise EcgjaxError(
                f"Cannot write to the cache {cache}: {error}. Make room there, or set ECGJAX_CACHE."
            ) from error
        if missing := self._missing(contents):
            path = self._listed.sources[missing[0]].path
            raise EcgjaxError(f"{path} can be read only some of the time. Check its disk.")
        return contents

    def _gathered(self) -> Contents:
        return _gathered(self._folder, self._listed.keys)

    def _missing(self, contents: Contents) -> list[int]:
        """The records to build. One that failed before is tried again, since much can mend it."""
        records = contents.index.records
        missing = np.flatnonzero(records["key"] == b"").tolist()
        failed = np.flatnonzero(records["rows"] == shards.UNREADABLE).tolist()
        return sorted(missing + [number for number in failed if self._is_readable(number)])

    def _is_readable(self, number: int) -> bool:
        if number not in self.unreadable:
            source = self._listed.sources[number]
            try:
                collections.deque(self._cutter.blocks(source, Tally()), 0)
            except EcgjaxError as error:
                self.unreadable[number] = str(error)
                is_excluded = self._options.excludes(self._cutter.database.name, source.name)
                if self._cutter.is_labelled(source) and not is_excluded:
                    self._lose(str(error))
        return number not in self.unreadable

    def _lose(self, reason: str) -> None:
        """Refuses to go on without many of the records, or without a copy or a whole table."""
        self._losses.append(reason)
        database, lost, count = self._cutter.database, len(self._losses), len(self._listed.keys)
        allowed = min(max(_FEW_UNREADABLE, _UNREADABLE_SHARE * count), count / 3)
        if lost > allowed or self._cutter.copy or database.tables:
            many = (
                f" At least {lost:,} of the {count:,} records of {database.name} cannot be read, "
                "which is too many to leave out."
            )
            raise EcgjaxError(self._losses[0] + many * (lost > 1))

    def _build(self, missing: list[int], before: Contents, is_retry: bool) -> Contents:
        cutter, listed = self._cutter, self._listed
        what = f"augmented copy {cutter.copy} of " if cutter.copy else ""
        share = f"{len(missing):,} of " * (len(missing) < len(listed.keys))
        log.info(
            "Building %s%s (%s%s records)",
            what,
            cutter.database.name,
            share,
            f"{len(listed.keys):,}",
        )
        number_of = dict(zip(listed.keys[missing].tolist(), missing, strict=True))
        is_quiet = not (sys.stderr.isatty() and log.isEnabledFor(logging.INFO))
        with (
            tqdm(total=len(missing), unit=" records", leave=False, disable=is_quiet) as bar,
            contextlib.closing(self._written(self._orders(missing, before), is_retry)) as written,
        ):
            for order, failed in written:
                numbers = [number_of[key] for key in order.keys]
                if changed := next(
                    (listed.sources[n] for n in numbers if listed.has_changed(n)), None
                ):
                    self._folder.remove(order.name)
                    raise EcgjaxError(
                        f"{changed.path} changed while it was in use. Run the same command again."
                    )
                for key in failed:
                    self._is_readable(number_of[key])
                bar.update(len(numbers))
        return self._gathered()

    def _orders(self, missing: list[int], before: Contents) -> list[shards.Order]:
        listed, orders = self._listed, []
        sizes = listed.sizes[missing] * (_COST_OF_A_COPY if self._cutter.copy else 1)
        for group in inventory.batches(sizes.tolist(), _RECORDS_A_SHARD, _SOURCE_BYTES_A_SHARD):
            keys = listed.keys[missing[group]].tolist()
            name = hashlib.sha256(b"".join(keys)).hexdigest()[:20]
            sources = [listed.sources[number] for number in missing[group]]
            has_failed = (before.index.records["rows"][missing[group]] == shards.UNREADABLE).any()
            orders.append(shards.Order(name, sources, keys, bool(has_failed)))
        if self._folder.remote:  # Hosts that build at once then mostly do different ones.
            random.SystemRandom().shuffle(orders)
        return orders

    def _written(
        self, orders: Sequence[shards.Order], is_retry: bool
    ) -> Generator[tuple[shards.Order, list[bytes]], None, None]:
        writer, options = shards.Writer(self._cutter, self._folder.path), self._options
        if options.beam is None or is_retry or self._cutter.copy:
            # With many, a trial of the first on one core would only delay the rest.
            jobs = options.jobs or (pool.most_jobs() if len(orders) >= _MANY_SHARDS else 0)
            yield from pool.each(writer, orders, 1 if is_retry else jobs)
            return
        from ecgjax.datasets import beam

        beam.write(writer, orders, options.beam)
        yield from ((order, []) for order in orders)


def _gathered(folder: ShardFolder, keys: np.ndarray) -> Contents:
    """Where a record is in several shards, the first that could read it counts."""
    order, records = np.argsort(keys), np.zeros(len(keys), shards.RECORD)
    ordered, names = keys[order], list[str]()
    marks: dict[str, int] = {}
    remarks: dict[str, int] = {Tally().remark(): 0}
    parts = [(np.zeros(0, shards.row_type(len(folder.shapes))), *np.zeros((3, 0), np.int32))]
    for name, index in folder.indices():
        own = index.records
        number = order[ordered.searchsorted(own["key"]).clip(max=len(keys) - 1)]
        is_open = (records["key"][number] == b"") | (records["rows"][number] == shards.UNREADABLE)
        if not (is_used := (keys[number] == own["key"]) & is_open).any():
            continue
        own["remark"] = _renumbered(index.remarks, remarks)[own["remark"]]
        records[number[is_used]] = own[is_used]
        counts = own["rows"].clip(0)
        place = np.flatnonzero(np.repeat(is_used, counts)).astype(np.int32)
        rows = index.rows[place]
        rows["mark"] = _renumbered(index.marks, marks)[rows["mark"]]
        parts.append(
            (rows, np.repeat(number, counts)[place], np.full_like(place, len(names)), place)
        )
        names.append(name)
    rows, record, shard, place = map(np.concatenate, zip(*parts, strict=True))
    by_record = np.argsort(record, kind="stable")
    index = shards.Index(records, rows[by_record], list(marks), list(remarks))
    return Contents(index, names, shard[by_record], place[by_record])


def _renumbered(texts: list[str], numbers: dict[str, int]) -> np.ndarray:
    return np.array([numbers.setdefault(text, len(numbers)) for text in texts], np.int32)
