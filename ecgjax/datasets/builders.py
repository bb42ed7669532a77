"""The TFDS builders, which importing this module registers.

They are views of the shards that training reads, so `tfds.data_source` writes no second copy.
`ecgjax_mitdb` and its like have a block of one record's beats for an example, and
`ecgjax_mitdb_beats` and its like have one beat.
"""

import functools
import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import tensorflow_datasets as tfds
from tensorflow_datasets.core import hashing
from tensorflow_datasets.core.data_sources.base import BaseDataSource

from ecgjax.config.fields import Data, Preprocessing, Split
from ecgjax.datasets import blocks, combining, folds, lazy
from ecgjax.datasets.examples import Dataset
from ecgjax.datasets.sources import finding
from ecgjax.datasets.sources.catalogue import DATABASES, DS1, DS2, PACED
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError
from ecgjax.system import environment

_ROWS_A_BLOCK = 4096


class _Info(tfds.core.DatasetInfo):
    def initialize_from_bucket(self) -> None:
        """TFDS's own bucket has none of these datasets, so it is not asked."""


class _Source(BaseDataSource):
    """`data_source` holds, for each example, the means to make it."""

    def __getitems__(self, keys: Sequence[int]) -> list[Any]:
        return [self[key] for key in keys]

    def _deserialize(self, record: Any) -> Any:
        example = self.example(record)
        method = tfds.decode.DeserializeMethod.DESERIALIZE_AND_DECODE
        if self.decoders is None and self.deserialize_method == method:
            return example
        return super()._deserialize(self.dataset_info.features.serialize_example(example))

    example: Callable[[Any], dict[str, Any]]


class EcgjaxFolder(tfds.core.GeneratorBasedBuilder):
    """Labelled ECG examples cut from a folder of records, at the default settings."""

    VERSION = tfds.core.Version("1.0.0")
    DATABASE = ""

    def __init__(self, **options: Any) -> None:
        self._data = Data(databases=(self.DATABASE,))
        self._database = finding.survey(*finding.locate(self.DATABASE), self._data).database
        # For `tfds.load`, which needs TensorFlow, TFDS writes files of its own.
        self._writes_files = options.get("file_format") in (
            "tfrecord",
            tfds.core.FileFormat.TFRECORD,
        )
        name = combining.fingerprint(self._data)[:20]
        options["config"] = tfds.core.BuilderConfig(name=name, version=self.VERSION)
        options["file_format"] = options.get("file_format") or "array_record"
        options["data_dir"] = options.get("data_dir") or environment.local_cache() / "tfds"
        super().__init__(**options)

    @functools.cached_property
    def _dataset(self) -> Dataset:
        return combining.load(self._data, Preprocessing())

    def is_prepared(self) -> bool:
        return self._writes_files and super().is_prepared()

    def download_and_prepare(self, **options: Any) -> None:
        if options.get("file_format") in ("tfrecord", tfds.core.FileFormat.TFRECORD):
            self._writes_files = True
        if self._writes_files:
            options.setdefault(
                "download_config", tfds.download.DownloadConfig(try_download_gcs=False)
            )
            super().download_and_prepare(**options)
            return
        sizes = (tfds.core.SplitInfo(name, [len(x)], 0) for name, x in self._splits.items())
        self.info.set_splits(tfds.core.SplitDict(list(sizes)))

    def as_data_source(self, split: Any = None, *, file_format: Any = None, **options: Any) -> Any:
        if self._writes_files:
            return super().as_data_source(split, **options)
        self.download_and_prepare()
        split = {name: name for name in self._splits} if split is None else split
        if isinstance(split, dict):
            return {key: self.as_data_source(each, **options) for key, each in split.items()}
        if isinstance(split, list | tuple):
            return type(split)(self.as_data_source(each, **options) for each in split)
        source = _Source(self.info, split, **options)
        source.example = functools.partial(self._example, self._dataset)
        chosen = []
        for part in self.info.splits[split].file_instructions:
            whole = self._splits[re.findall(r"-(\w+)\.\w+-\d+-of-\d+$", part.filename)[0]]
            chosen.append(whole[part.skip :][: part.take if part.take >= 0 else None])
        source.data_source = np.concatenate(chosen) if chosen else ()
        return source

    def _split_generators(self, dl_manager: Any) -> dict[str, Any]:
        return {name: self._generate_examples(places) for name, places in self._splits.items()}

    def _generate_examples(self, places: np.ndarray) -> Iterator[tuple[int, dict[str, Any]]]:
        return enumerate(map(functools.partial(self._example, self._dataset), places))

    def _info(self) -> tfds.core.DatasetInfo:
        def rows(shape: tuple[int, ...], dtype: type) -> tfds.features.Tensor:
            return tfds.features.Tensor(shape=(None, *shape), dtype=dtype, encoding="bytes")

        database, shapes = self._database, pipeline.input_shapes(Preprocessing())
        features = {
            "record": tfds.features.Text(),
            "view": np.int64,
            "sample": rows((), np.int64),
            "label": rows((len(database.classes),) if database.multi_label else (), np.int32),
            "inputs": {name: rows(shape, np.float32) for name, shape in shapes.items()},
        }
        return _Info(
            builder=self,
            description=f"Blocks of labelled ECG examples from {database.name}.",
            features=tfds.features.FeaturesDict(features),
            disable_shuffling=True,
        )

    @functools.cached_property
    def _splits(self) -> dict[str, np.ndarray]:
        """Of each, where its examples are in the dataset."""
        places = [
            (at, min(at + _ROWS_A_BLOCK, stop))
            for start, stop in lazy.spans(self._dataset.examples.runs())
            for at in range(start, stop, _ROWS_A_BLOCK)
        ]
        return {"full": np.array(places)}

    @staticmethod
    def _example(dataset: Dataset, place: Any) -> dict[str, Any]:
        block = dataset.examples.take(np.arange(*place))
        return {
            "record": dataset.records[block.record[0]].encode(),
            "view": int(block.view[0]),
            "sample": block.sample,
            "label": block.label,
            "inputs": block.inputs(),
        }


class EcgjaxBeats(EcgjaxFolder):
    """Single heartbeats of lead II in the five AAMI classes, split by patient.

    A beat is 187 samples at 125 Hz from its R peak on, scaled to 0..1, as in Kachuee et al. 2018.
    """

    def _info(self) -> tfds.core.DatasetInfo:
        database, shapes = self._database, pipeline.input_shapes(Preprocessing())
        features = {
            "signal": tfds.features.Tensor(
                shape=shapes["signal"], dtype=np.float32, encoding="bytes"
            ),
            "label": tfds.features.ClassLabel(names=blocks.class_names(database, Data())),
            "record": tfds.features.Text(),
            "patient": tfds.features.Text(),
            "sample": np.int64,
        }
        return _Info(
            builder=self,
            description=f"{database.name}: {inspect.getdoc(EcgjaxBeats)}",
            features=tfds.features.FeaturesDict(features),
            supervised_keys=("signal", "label"),
            homepage=f"https://physionet.org/content/{database.name}/" * database.on_physionet,
            disable_shuffling=True,
        )

    @functools.cached_property
    def _splits(self) -> dict[str, np.ndarray]:
        """Each in the order into which TFDS would shuffle it."""
        dataset, beats = self._dataset, self._dataset.examples
        if self.DATABASE == "mitdb":
            side = dict.fromkeys(DS1, "train") | dict.fromkeys(DS2, "test")
            sides = [(side | dict.fromkeys(PACED, "paced")).get(x, "") for x in dataset.records]
        else:  # The first of five shuffled folds of patients is the test set.
            patients = [*dataset.patients, *dataset.left_out.values()]
            sides = [
                "train" if x else "test" for x in folds.shuffled(patients, Split.folds, Split.seed)
            ]
        if not any(sides):
            raise EcgjaxError(f"This copy of {self.DATABASE} has none of its published records.")
        keys = [
            f"{dataset.records[r]}/{at}" for r, at in zip(beats.record, beats.sample, strict=True)
        ]
        splits: dict[str, np.ndarray] = {}
        for name in (name for name in ("train", "test", "paced") if name in sides):
            place = hashing.Hasher(name).hash_key
            rows = np.flatnonzero(np.array(sides)[beats.record] == name)
            splits[name] = rows[np.argsort(np.array([place(keys[row]) for row in rows], object))]
        return splits

    @staticmethod
    def _example(dataset: Dataset, place: Any) -> dict[str, Any]:
        beats = dataset.examples
        return {
            "signal": beats.inputs(place)["signal"],
            "label": int(beats.label[place]),
            "record": dataset.records[beats.record[place]].encode(),
            "patient": dataset.patients[beats.record[place]].partition("/")[2].encode(),
            "sample": int(beats.sample[place]),
        }


def _registered(base: type[EcgjaxFolder], database: str, suffix: str = "") -> type[EcgjaxFolder]:
    """TFDS takes a dataset's name from that of its class, and pickle finds a class by its name."""
    name = "Ecgjax" + database.title().replace("-", "").replace("_", "") + suffix
    globals()[name] = type(name, (base,), {"DATABASE": database, "__module__": __name__})
    return globals()[name]


BUILDERS = {name: _registered(EcgjaxFolder, name) for name in DATABASES}
BEAT_BUILDERS = {
    name: _registered(EcgjaxBeats, name, "Beats")
    for name in ("mitdb", "svdb", "incartdb", "simulated")
}
