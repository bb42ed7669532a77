"""A recording of any length as a model's strips, and their probabilities as one answer."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError
from ecgjax.inference.saved_model import SavedModel
from ecgjax.network import crops
from ecgjax.records import Recording, from_array

_SHORTEST_SECONDS, _USUAL_SECONDS = 1.0, 15.0


def long_enough(model: SavedModel, recording: Recording) -> Recording:
    """Repeats one that would not fill a window. An error's text follows the file's name."""
    seconds, strip = recording.length / recording.fs, model.input_shapes["signal"][0]
    window = max(each.crop.length or strip for each in model.members) / model.preprocessing.fs
    if seconds >= 0.98 * window:
        return recording
    lasts = f"It lasts {seconds:.3g} s, and the model reads {window:.3g} s at a time"
    if seconds < _SHORTEST_SECONDS:
        raise EcgjaxError(f"{lasts}. Check --fs, or give a longer recording.")
    if not model.crop.length and window > _USUAL_SECONDS:
        return recording  # Such long strips were padded in training too, as CinC 2017's are.
    lacking = int(np.ceil(window * recording.fs)) - recording.length
    signal = np.pad(recording.read(0, recording.length), ((0, lacking), (0, 0)), "wrap")
    return dataclasses.replace(
        from_array(signal, recording.fs, name=recording.name, leads=recording.leads),
        warnings=(*recording.warnings, f"{lasts}, so it is repeated. Distrust its rhythm."),
    )


def cut(model: SavedModel, recording: Recording) -> Iterator[pipeline.Inputs]:
    """Blocks of strips that cover it from end to end; lead after lead, if the leads vote."""
    size = round(model.input_shapes["signal"][0] * recording.fs / model.preprocessing.fs)
    starts = np.array(crops.starts(recording.length, size, size))
    for view in pipeline.views(recording, model.preprocessing):
        for _, inputs in pipeline.model_inputs(view, starts, model.preprocessing):
            yield inputs


def joined(model: SavedModel, probabilities: np.ndarray) -> np.ndarray:
    """[classes] from the rows for `cut`. Strips are combined as the model combines its windows."""
    views = len(model.preprocessing.leads) if model.preprocessing.each_lead else 1
    voted = model.combine_leads(np.split(probabilities, views))
    whole = voted.max(0) if model.crop.combine == "max" else voted.mean(0)
    return model.target.renormalised(whole)


def predict(model: SavedModel, recording: Recording) -> np.ndarray:
    """[classes]. For many recordings, `batching.predict_each` is faster."""
    blocks = cut(model, long_enough(model, recording))
    return joined(model, np.concatenate([model.predict(**inputs) for inputs in blocks]))
