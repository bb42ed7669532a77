"""Finds the recordings of `augment.copy_with`, less those that are kept for testing."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from ecgjax import records
from ecgjax.config.fields import Data
from ecgjax.datasets.sources import finding
from ecgjax.errors import EcgjaxError
from ecgjax.records.paths import reading
from ecgjax.synthesis.recorded import NOISE_SECONDS, Recorded

# What CinC 2017's record numbers leave when divided by 5.
CINC_PARTS = {"test": (0,), "validation": (1,), "train": (2, 3, 4)}
_ANNOTATIONS = {"nsrdb": (".atr",), "afdb": (".atr", ".qrs")}


def normal_strips(part: str) -> list[Path]:
    """The recordings of CinC 2017 that are labelled normal, in one of `CINC_PARTS`."""
    listed = finding.list_sources(*finding.locate("challenge-2017"), Data())
    return [s.path for s in listed if s.label == "N" and int(s.name[-1]) % 5 in CINC_PARTS[part]]


def _headers(name: str, only: tuple[str, ...]) -> list[Path]:
    if name == "challenge-2017":
        return normal_strips("train")
    if name == "nstdb":
        noises = Data(records=tuple(f"nstdb/{kind}" for kind in NOISE_SECONDS))
        return [finding.locate(name, noises)[1] / f"{kind}.hea" for kind in NOISE_SECONDS]
    data = Data(records=only, without_signals=tuple(_ANNOTATIONS))
    database, folder = finding.locate(name, data)
    found = {x.stem: x for x in sorted(folder.glob("*.hea")) if x.with_suffix(".atr").exists()}
    return list(finding.only_pinned(database, found, data).values())


def gather(names: Sequence[str], fs: float, only: tuple[str, ...] = ()) -> Recorded | None:
    """The databases `names`, to be read at the rate `fs`, if any. `only` is `data.records`."""
    paths, digest = {name: _headers(name, only) for name in sorted(names)}, hashlib.sha256()
    for name, headers in paths.items():
        if not headers:
            raise EcgjaxError(f"augment.copy_with: this copy of {name} has no usable records.")
        for header in headers:
            beside = [header.with_suffix(suffix) for suffix in _ANNOTATIONS.get(name, ())]
            for path in beside or records.source_files(header):
                with reading(path):
                    digest.update(path.read_bytes())
    return Recorded(paths, fs, digest.hexdigest()) if paths else None
