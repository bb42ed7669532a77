"""The TFDS builders. One TFDS example is a block of up to an hour of one record's beats.

An example a beat would make writing and reading about ten times slower. Importing this module
registers `ecgjax_mitdb`, `ecgjax_svdb` and so on; a user's folder is built by `ecgjax_folder`.
"""

import dataclasses
import functools
import hashlib
import inspect
import json
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow_datasets as tfds
from tensorflow_datasets.core.utils import gcs_utils
from tqdm import tqdm

from ecgjax import __version__
from ecgjax.config.fields import Data, Preprocessing
from ecgjax.datasets import blocks, sources
from ecgjax.datasets.catalogue import DATABASES
from ecgjax.dsp import peaks, pipeline, qrs
from ecgjax.errors import EcgjaxError
from ecgjax.synthesis import copies
from ecgjax.system import environment

SPLIT = "full"  # Train, validation and test sets are index sets over it.
FILE_FORMAT = "array_record" if sys.platform == "linux" else "parquet"

gcs_utils._is_gcs_disabled = True  # Or TFDS looks every builder up in its own cloud bucket.
log = logging.getLogger(__name__)


def cache_key(cutter: blocks.Cutter, fingerprint: str) -> str:
    """Changes with the source files, the settings, and the code that turns them into examples."""
    data = cutter.data
    code: list[Any] = [blocks, *pipeline.functions_used(cutter.preprocessing)]
    code += [qrs, peaks] if data.peaks != "annotations" or cutter.database.classes else []
    code += copies.MODULES if cutter.copy else []
    description = (
        (__version__, FILE_FORMAT, fingerprint, cutter.copy, cutter.database.classes),
        (list(blocks.class_map(data).items()), data.annotator, data.peaks),
        (data.fs, data.trim_beats),
        dataclasses.asdict(cutter.preprocessing),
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


class EcgjaxFolder(tfds.core.GeneratorBasedBuilder):
    """Labelled ECG examples cut from a folder of records."""

    VERSION = tfds.core.Version("1.0.0")
    DATABASE = ""

    def __init__(
        self,
        *,
        cutter: blocks.Cutter | None = None,
        records: list[sources.Source] | None = None,
        fingerprint: str = "",
        **options: Any,
    ) -> None:
        """With no arguments, as TFDS calls it: the builder's database, at default settings."""
        if cutter is None or records is None:
            database, folder = sources.locate(self.DATABASE)
            cutter = blocks.Cutter(database, Data(), Preprocessing())
            records = sources.list_sources(database, folder, cutter.data)
        self._cutter, self._records = cutter, records
        key = cache_key(cutter, fingerprint or sources.fingerprint(records, cutter.data.annotator))
        options["config"] = tfds.core.BuilderConfig(name=key, version=self.VERSION)
        options["file_format"] = options.get("file_format") or FILE_FORMAT
        options["data_dir"] = options.get("data_dir") or environment.local_cache() / "datasets"
        super().__init__(**options)

    def _info(self) -> tfds.core.DatasetInfo:
        def rows(shape: tuple[int, ...], dtype: type) -> tfds.features.Tensor:
            return tfds.features.Tensor(shape=(None, *shape), dtype=dtype, encoding="bytes")

        shapes = pipeline.input_shapes(self._cutter.preprocessing)
        features = {
            "record": tfds.features.Text(),
            "view": np.int64,
            "sample": rows((), np.int64),
            "label": rows((), np.int32),
            "inputs": {name: rows(shape, np.float32) for name, shape in shapes.items()},
        }
        return tfds.core.DatasetInfo(
            builder=self,
            description=f"Blocks of labelled ECG examples from {self._cutter.database.name}.",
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
            raise EcgjaxError(f"No record of {name} gives an example: {reasons}.")
        self.info.metadata.update(vars(tally), examples=examples, checksum=checksum)


BUILDERS: dict[str, type[EcgjaxFolder]] = {
    name: type(
        "Ecgjax" + name.replace("-", "_").title().replace("_", ""),
        (EcgjaxFolder,),
        {"DATABASE": name, "__module__": __name__},
    )
    for name in DATABASES
}
