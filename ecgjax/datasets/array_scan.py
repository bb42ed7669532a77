"""One pass over a user's arrays, for their fingerprint and their faults."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ecgjax.datasets import code_hashes, inspection, inventory, lazy, notes
from ecgjax.datasets.array_checks import Checked
from ecgjax.errors import EcgjaxError


@dataclasses.dataclass(frozen=True)
class Scan:
    fingerprint: str
    rows: np.ndarray  # Of `inspection.ROW`, for the parts one after another.

    @property
    def amplitude(self) -> float:
        return notes.typical(self.rows["amplitude"])

    def notes(self, counts: Mapping[str, int]) -> Iterator[str]:
        """`counts` has the rows of each part, by its name."""
        parts = dict(zip(counts, np.split(self.rows, np.cumsum([*counts.values()])), strict=False))
        for name, rows in parts.items():
            faults = {
                fault: [str(row) for row in np.flatnonzero(rows["fault"] == number)]
                for number, fault in enumerate(inspection.FAULTS)
            }
            yield from notes.on_faults(name, faults, "row")
            yield from notes.on_amplitudes(name, range(len(rows)), rows["amplitude"], "row")
        yield from notes.on_joining({k: notes.typical(x["amplitude"]) for k, x in parts.items()})


def scan(
    parts: Sequence[Checked], places: Sequence[str], unit: str, before: bytes, after: bytes
) -> Scan:
    """The fingerprint is a hash of `before`, the inputs and `after`."""
    if not all(part.stored for part in parts):
        return _scanned(parts, places, before, after)
    stamps = [inventory.stamp(part.stored[0].path) for part in parts]
    facts = repr((stamps, unit, code_hashes.of_package("datasets/inspection.py"))).encode()
    memo = f"arrays-{hashlib.sha256(facts + before + after).hexdigest()[:24]}"
    if known := inventory.recalled(memo):
        return Scan(str(known["fingerprint"]), known["rows"])
    for array in (array for part in parts for array in part.stored):
        array.verify()
    found = _scanned(parts, places, before, after)
    inventory.remember(memo, {"fingerprint": np.array(found.fingerprint), "rows": found.rows})
    return found


def _scanned(parts: Sequence[Checked], places: Sequence[str], before: bytes, after: bytes) -> Scan:
    digest, rows = hashlib.sha256(before), []
    for key in parts[0].inputs:
        for part, where in zip(parts, places, strict=True):
            done = 0
            for piece in lazy.pieces(part.inputs[key]):
                if not np.isfinite([piece.min(), piece.max()]).all():
                    row = done + np.argwhere(~np.isfinite(piece))[0, 0]
                    raise EcgjaxError(
                        f"{where}: row {row} of '{key}' has NaN or infinity. Fill or drop it."
                    )
                digest.update(np.ascontiguousarray(piece).data)
                rows += [inspection.inspect_rows(piece)] if key == "signal" else []
                done += len(piece)
    digest.update(after)
    return Scan(digest.hexdigest(), np.concatenate(rows))
