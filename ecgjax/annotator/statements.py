"""What the shipped 12-lead model makes of a standard 12-lead strip."""

import dataclasses
import functools
from typing import Any

import numpy as np

from ecgjax.annotator.statement_words import WORDS
from ecgjax.errors import EcgjaxError
from ecgjax.inference import mending, strips
from ecgjax.inference.saved_model import SHIPPED_12_LEAD, SavedModel, load_model
from ecgjax.records import Recording, typical_amplitude, unit_doubt
from ecgjax.records.leads import standard_name
from ecgjax.records.standard_leads import FROM_I_AND_II, STANDARD

_LONGEST_SECONDS = 130.0  # Beyond the PTB database's two minutes, it is a Holter.
# A rare statement's best threshold can be so low, or so high, that "likely" would mislead.
_THRESHOLDS = (0.2, 0.5)


@functools.cache
def shipped_model() -> SavedModel:
    return load_model(SHIPPED_12_LEAD)


def is_standard_strip(recording: Recording) -> bool:
    """Whether it is short, and has the eight leads from which the twelve follow."""
    has = {*map(standard_name, recording.leads), *FROM_I_AND_II}
    return has >= set(STANDARD) and recording.length <= _LONGEST_SECONDS * recording.fs


def likely(recording: Recording) -> tuple[list[dict[str, Any]] | None, list[str]]:
    """The statements, the likeliest first, and warnings. None if the strip cannot be judged."""
    amplitude = typical_amplitude(recording.read(0, recording.length), recording.fs)
    if doubt := unit_doubt(amplitude, "--unit"):
        return None, [f"No 12-lead statements are given, as the signals {doubt}"]
    try:
        model = shipped_model()
        stored = dataclasses.replace(recording, warnings=())
        mended = mending.mended(mending.in_order(stored, model.preprocessing.leads))
        probabilities = strips.predict(model, mended)
    except EcgjaxError as error:
        return None, [f"No 12-lead statements are given. {error}"]
    is_likely = probabilities >= np.clip(model.thresholds, *_THRESHOLDS)
    found = [
        {"code": code, "text": WORDS[code], "probability": round(float(probabilities[i]), 4)}
        for i in np.argsort(-probabilities, kind="stable")
        if is_likely[i] and (code := model.classes[i]) in WORDS
    ]
    return found, [f"For the 12-lead statements: {note}" for note in mended.warnings]
