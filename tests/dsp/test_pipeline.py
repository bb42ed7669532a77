import numpy as np
import pytest

from ecgjax.config.fields import Preprocessing
from ecgjax.config.loading import to_settings
from ecgjax.dsp import peaks, pipeline, rr
from ecgjax.records import from_array
from ecgjax.synthesis.simulator import simulate_patient


def inputs_of(signal, fs, beats, preprocessing):
    blocks = [
        b for _, b in pipeline.model_inputs(from_array(signal, fs), np.array(beats), preprocessing)
    ]
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def cut_ramp(beats, **segmenter):
    preprocessing = Preprocessing(fs=100.0, segmenter=segmenter)
    return inputs_of(np.arange(2000.0), 100, beats, preprocessing)["signal"][..., 0]


def test_kachuee_beats_follow_their_own_window():
    beats = cut_ramp([100, 200, 300, 1100, 1150, 1200], name="kachuee")
    np.testing.assert_allclose(beats[0, :120], np.arange(100, 220) / 999, rtol=1e-6)
    np.testing.assert_allclose(beats[3, :60], np.arange(100, 160) / 999, rtol=1e-6)
    assert np.count_nonzero(beats, axis=1).tolist() == [120] * 3 + [60] * 3


def test_fixed_windows_are_padded_at_the_ends():
    beats = cut_ramp([1, 500, 1999], name="fixed_window", before=2, after=2)
    assert beats.tolist() == [[0, 0, 1, 2], [498, 499, 500, 501], [1997, 1998, 1999, 0]]


def test_median_rr_beats_keep_the_peak_in_place():
    beat = cut_ramp([500, 580, 660], name="median_rr", alpha=0.5, length=210)[1]
    assert beat[140] == 580
    assert beat[beat > 0].tolist() == list(range(500, 620))


def test_strips_are_standardised_before_padding():
    (strip,) = cut_ramp([0], name="strip", length=3000)
    assert (strip[:2000].mean(), strip[:2000].std()) == pytest.approx((0, 1), abs=1e-5)
    assert not strip[2000:].any()


def test_basic_rr_features():
    features = rr.basic(np.cumsum([1.0] * 15 + [0.5, 1.5, 1.0]))
    np.testing.assert_allclose(features[15], [0.5, 1.5, 1 / 3, 0.95])
    np.testing.assert_allclose(features[14], [1, 0.5, 2, 1])


@pytest.mark.parametrize("recipe", ["cnn_focal", "dual_cnn_bilstm", "vgg2", "inter_patient"])
@pytest.mark.parametrize("fs", [257, 360])
def test_chunk_borders_leave_no_mark(recipe, fs, monkeypatch):
    preprocessing = to_settings(recipe).preprocess
    patient = simulate_patient(1, 700, fs)
    signal = patient.signal[:, : len(preprocessing.leads)]
    whole = inputs_of(signal, fs, patient.samples, preprocessing)
    monkeypatch.setattr(pipeline, "CHUNK_SECONDS", 173.0)
    for name, chunked in inputs_of(signal, fs, patient.samples, preprocessing).items():
        np.testing.assert_allclose(chunked, whole[name], atol=2e-3 if name == "kin" else 1e-5)


def test_template_inputs_ignore_gain_polarity_offset_and_the_exact_mark():
    preprocessing, patient = to_settings("inter_patient").preprocess, simulate_patient(2, 120, 360)
    lead = patient.signal[:, 0]
    plain = inputs_of(lead, 360, patient.samples, preprocessing)["signal"]
    scaled = inputs_of(500 - 200 * lead, 360, patient.samples, preprocessing)["signal"]
    moved = inputs_of(lead, 360, patient.samples + 9, preprocessing)["signal"]
    np.testing.assert_allclose(scaled, plain, atol=1e-3)
    assert np.abs(moved - plain)[patient.symbols == "N"].max() < 0.1


def test_the_papers_peak_rule_finds_only_tall_beats():
    signal = np.zeros(1000)
    signal[[100, 300, 500]] = 1, 0.95, 0.8
    assert peaks.local_maxima(from_array(signal, 100)).tolist() == [100, 300]


def test_an_annotation_pairs_with_one_peak_at_most():
    found, annotated = np.array([95, 102, 300, 520]), np.array([100, 200, 500])
    assert peaks.pair(found, annotated, 20).tolist() == [-1, 0, -1, 2]
