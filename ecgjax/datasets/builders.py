"""The TFDS builders, which importing this module registers.

Training reads `ecgjax_mitdb`, `ecgjax_svdb` and so on, or `ecgjax_folder` for a user's own. Their
example is a block of up to an hour of one record's beats, which is about ten times faster to write
and read. `ecgjax_mitdb_beats` and its like have an example a beat, for other TFDS users.
"""

import inspect
import logging
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import tensorflow_datasets as tfds
from tensorflow_datasets.core.utils import gcs_utils
from tqdm import tqdm

from ecgjax.config.fields import Data, Preprocessing, Split
from ecgjax.datasets import blocks, folds
from ecgjax.datasets.sources import finding
from ecgjax.datasets.sources.catalogue import DATABASES, DS1, DS2, PACED
from ecgjax.datasets.storage import FILE_FORMAT, SPLIT, VERSION, cache_key
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError
from ecgjax.system import environment

gcs_utils._is_gcs_disabled = True  # Or TFDS looks every builder up in its own cloud bucket.
log = logging.getLogger(__name__)


class EcgjaxFolder(tfds.core.GeneratorBasedBuilder):
    """Labelled ECG examples cut from a folder of records."""

    VERSION = tfds.core.Version(VERSION)
    DATABASE = ""

    def __init__(
        self,
        *,
        cutter: blocks.Cutter | None = None,
        records: list[finding.Source] | None = None,
        fingerprint: str = "",
        **options: Any,
    ) -> None:
        """With no arguments, as TFDS calls it: the builder's database, at default settings."""
        if cutter is None or records is None:
            listing = finding.survey(*finding.locate(self.DATABASE), Data())
            cutter = blocks.Cutter(listing.database, Data(), Preprocessing())
            records = listing.sources
        self._cutter, self._records = cutter, records
        key = cache_key(cutter, fingerprint or finding.fingerprint(records, cutter.data.annotator))
        options["config"] = tfds.core.BuilderConfig(name=key, version=self.VERSION)
        options["file_format"] = options.get("file_format") or FILE_FORMAT
        options["data_dir"] = options.get("data_dir") or environment.local_cache() / "datasets"
        super().__init__(**options)

    def _info(self) -> tfds.core.DatasetInfo:
        def rows(shape: tuple[int, ...], dtype: type) -> tfds.features.Tensor:
            return tfds.features.Tensor(shape=(None, *shape), dtype=dtype, encoding="bytes")

        database, shapes = self._cutter.database, pipeline.input_shapes(self._cutter.preprocessing)
        features = {
            "record": tfds.features.Text(),
            "view": np.int64,
            "sample": rows((), np.int64),
            "label": rows((len(database.classes),) if database.multi_label else (), np.int32),
            "inputs": {name: rows(shape, np.float32) for name, shape in shapes.items()},
        }
        return tfds.core.DatasetInfo(
            builder=self,
            description=f"Blocks of labelled ECG examples from {database.name}.",
            features=tfds.features.FeaturesDict(features),
            metadata=tfds.core.MetadataDict(),
            disable_shuffling=True,
        )

    def _split_generators(self, dl_manager: Any) -> dict[str, Any]:
        return {SPLIT: self._generate_examples()}

    def _generate_examples(self) -> Iterator[tuple[int, blocks.Block]]:
        tally, key, examples, checksum = blocks.Tally(), 0, 0, 0
        name = self._cutter.database.name
        quiet = not (sys.stderr.isatty() and log.isEnabledFor(logging.INFO))
        for source in tqdm(self._records, name, unit=" records", leave=False, disable=quiet):
            for block in self._cutter.blocks(source, tally):
                key, examples = key + 1, examples + len(block["label"])
                checksum = blocks.checksum(block, checksum)
                yield key, block
        if not examples:
            reasons = "; ".join(sorted(set(tally.skipped.values())))
            note = self._cutter.database.note
            raise EcgjaxError(f"No record of {name} gives an example: {reasons}. {note}".strip())
        arrays = {"label": block["label"], **block["inputs"]}
        shapes = {name: array.shape[1:] for name, array in arrays.items()}
        self.info.metadata.update(vars(tally), examples=examples, checksum=checksum, shapes=shapes)


class EcgjaxBeats(EcgjaxFolder):
    """Single heartbeats of lead II in the five AAMI classes, split by patient.

    A beat is 187 samples at 125 Hz from its R peak on, scaled to 0..1, as in Kachuee et al. 2018.
    """

    def _info(self) -> tfds.core.DatasetInfo:
        database, shapes = self._cutter.database, pipeline.input_shapes(self._cutter.preprocessing)
        features = {
            "signal": tfds.features.Tensor(
                shape=shapes["signal"], dtype=np.float32, encoding="bytes"
            ),
            "label": tfds.features.ClassLabel(names=blocks.class_names(database, Data())),
            "record": tfds.features.Text(),
            "patient": tfds.features.Text(),
            "sample": np.int64,
        }
        return tfds.core.DatasetInfo(
            builder=self,
            description=f"{database.name}: {inspect.getdoc(EcgjaxBeats)}",
            features=tfds.features.FeaturesDict(features),
            supervised_keys=("signal", "label"),
            homepage=f"https://physionet.org/content/{database.name}/" * database.on_physionet,
        )

    def _split_generators(self, dl_manager: Any) -> dict[str, Any]:
        if self.DATABASE == "mitdb":
            side = dict.fromkeys(DS1, "train") | dict.fromkeys(DS2, "test")
            sides = [(side | dict.fromkeys(PACED, "paced")).get(r.name) for r in self._records]
        else:  # The test set of `patient_folds` at its defaults.
            patients = [f"{self.DATABASE}/{record.patient}" for record in self._records]
            dealt = folds.shuffled(patients, Split.folds, Split.seed)
            sides = ["train" if fold else "test" for fold in dealt]
        if not any(sides):
            raise EcgjaxError(f"This copy of {self.DATABASE} has none of its published records.")
        return {
            name: self._beats([r for r, s in zip(self._records, sides, strict=True) if s == name])
            for name in ("train", "test", "paced")
            if name in sides
        }

    def _beats(self, records: list[finding.Source]) -> Iterator[tuple[str, dict[str, Any]]]:
        for source in records:
            whose = {"record": source.name, "patient": source.patient}
            for block in self._cutter.blocks(source, blocks.Tally()):
                columns = block["inputs"]["signal"], block["label"], block["sample"]
                for signal, label, sample in zip(*columns, strict=True):
                    beat = {"signal": signal, "label": int(label), "sample": sample}
                    yield f"{source.name}/{sample}", whose | beat


def _registered(base: type[EcgjaxFolder], database: str, suffix: str = "") -> type[EcgjaxFolder]:
    """TFDS takes a dataset's name from that of its class."""
    name = "Ecgjax" + database.title().replace("-", "").replace("_", "") + suffix
    return type(name, (base,), {"DATABASE": database, "__module__": __name__})


BUILDERS = {name: _registered(EcgjaxFolder, name) for name in DATABASES}
BEAT_BUILDERS = {
    name: _registered(EcgjaxBeats, name, "Beats")
    for name in ("mitdb", "svdb", "incartdb", "simulated")
}
