"""The values that a number in a config may take: the kinds of range, and those of parts' options.

A field's own range stands beside it in `fields.py`.
"""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any


@dataclasses.dataclass(frozen=True)
class Range:
    low: float = 0
    high: float = math.inf
    with_low: bool = True
    with_high: bool = False

    def __contains__(self, value: float) -> bool:
        at_an_end = (self.with_low and value == self.low) or (self.with_high and value == self.high)
        return self.low < value < self.high or at_an_end

    def __str__(self) -> str:
        low = f"{'at least' if self.with_low else 'above'} {self.low:,}"
        high = f" and {'at most' if self.with_high else 'below'} {self.high:,}"
        return low if self.high == math.inf else low + high

    def complaints(self, name: str, value: Any) -> Iterator[str]:
        """A sentence for each number in `value` that is outside the range."""
        for number in value if isinstance(value, tuple) else (value,):
            if isinstance(number, int | float) and number not in self:
                finite = "" if math.isfinite(number) else "a finite number, "
                fraction = " It is a fraction of 1." if self.high == 1 < number else ""
                yield f"{name} must be {finite}{self}, not {number:g}.{fraction}"


NOT_NEGATIVE = Range()
POSITIVE = Range(with_low=False)
FRACTION = Range(high=1, with_high=True)
BELOW_ONE = Range(high=1)
UP_TO_ONE = Range(high=1, with_low=False, with_high=True)
LIMIT = Range(with_high=True)  # Infinity means that there is none.
SEED = Range(high=2**32)

_SIZES = ("width", "depths", "kernel_size", "stem_kernel", "stem_stride", "stem_pool", "members")
_MODEL = dict.fromkeys((*_SIZES, "temperature", "depth", "modes"), POSITIVE)
_MODEL |= {"dropout": BELOW_ONE, "reduction": BELOW_ONE}
_MODELS: tuple[str, ...] = (
    "focal_cnn",
    "dual_cnn_bilstm",
    "vgg1",
    "vgg2",
    "resnet",
    "kachuee_resnet",
)
_MODELS += ("plain_resnet", "s4d", "dense_ecg_beats", "dense_ecg_af", "patient_net")
_DECAY = dict.fromkeys(("momentum", "b1", "b2", "b3", "rho"), BELOW_ONE) | {"decay": FRACTION}
_AMOUNTS = ("eps", "eps_root", "weight_decay", "initial_accumulator_value", "eta")
_BUTTERWORTH_ORDER = Range(1, 20, with_high=True)
_FILTER_WINDOW = Range(high=30, with_low=False, with_high=True)  # Seconds: a filter's reach.

# Field -> the package's parts -> option -> range. Their other numbers must not be negative.
_OPTIONS: dict[str, dict[str, Mapping[str, Range]]] = {
    "model": dict.fromkeys(_MODELS, _MODEL),
    "preprocess.filters": {
        "median_baseline": {"short": _FILTER_WINDOW, "long": _FILTER_WINDOW},
        "lowpass": {"cutoff": POSITIVE, "order": _BUTTERWORTH_ORDER},
        "bandpass": {"low": POSITIVE, "high": POSITIVE, "order": _BUTTERWORTH_ORDER},
        "savitzky_golay": {"seconds": _FILTER_WINDOW},
    },
    "preprocess.segmenter": {
        "kachuee": {"length": POSITIVE, "span": POSITIVE},
        "fixed_window": {"after": POSITIVE},
        "median_rr": {"length": POSITIVE},
        "strip": {"length": POSITIVE},
        "against_template": {"before": POSITIVE, "after": POSITIVE},
    },
    "train.schedule": {
        "constant": {},
        "steps": {"fractions": FRACTION},
        "exponential": {"factor": POSITIVE, "every": POSITIVE},
        "cyclical": {"floor": FRACTION, "period": POSITIVE},
        "one_cycle": {"warmup": FRACTION},
        "plateau": {"factor": UP_TO_ONE, "patience": POSITIVE},
    },
}
# Options whose name means the same in any part, a user's own included.
_COMMON: dict[str, Mapping[str, Range]] = {
    "model": {"width": POSITIVE, "dropout": BELOW_ONE},
    "train.optimizer": _DECAY | dict.fromkeys(_AMOUNTS, NOT_NEGATIVE),
}


def of_option(field: str, part: str, option: str) -> Range | None:
    """The range of an option of the part called `part` in `field`; None if it is not known."""
    if part in _OPTIONS.get(field, {}):
        return _OPTIONS[field][part].get(option, NOT_NEGATIVE)
    return _COMMON.get(field, {}).get(option)
