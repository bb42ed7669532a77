import numpy as np
import pytest
import wfdb
from wfdb import processing

import ecgjax
from ecgjax.synthesis import rhythms, splicing
from ecgjax.synthesis.simulator import simulate_patient


def test_simulated_records_are_wfdb_in_which_xqrs_finds_the_beats(database):
    record, reference = (
        wfdb.rdrecord(str(database / "sim000")),
        wfdb.rdann(str(database / "sim000"), "atr"),
    )
    found = processing.xqrs_detect(record.p_signal[:, 0], record.fs, verbose=False)
    comparison = processing.compare_annotations(reference.sample, found, 20)
    assert min(comparison.sensitivity, comparison.positive_predictivity) > 0.95


@pytest.mark.parametrize("seed", range(5))
def test_simulated_ectopic_beats_are_early(seed):
    patient = simulate_patient(seed, 600, 128)
    before = {s: np.diff(patient.samples)[patient.symbols[1:] == s] for s in "NAV"}
    assert 0.55 < np.median(before["N"]) / 128 < 1.2
    assert max(before["A"].mean(), before["V"].mean()) < 0.75 * np.median(before["N"])


def test_the_simulator_overwrites_nothing(database):
    with pytest.raises(ecgjax.EcgjaxError, match="not an empty folder"):
        ecgjax.simulate(database)


@pytest.mark.parametrize("seed", range(6))
def test_spliced_signals_have_their_beats_where_the_labels_say(seed):
    rng, patient = np.random.default_rng(seed), simulate_patient(seed, 900, 128)
    kind = np.array([{"A": "S", "F": ""}.get(symbol, symbol) for symbol in patient.symbols])
    score = rhythms.compose(rng, patient.samples / 128, kind)
    signal, peaks = splicing.splice(rng, patient.signal[:, 0], 128, patient.samples, kind, score)
    np.testing.assert_allclose(np.diff(peaks) / 128, score.interval[1:], atol=1 / 128)
    normal = np.median(patient.signal[patient.samples[kind == "N"], 0])
    assert np.mean(np.abs(signal[peaks[score.kind == "N"]] / normal - 1) < 0.3) > 0.9
    assert (score.kind[kind == "V"] == "V").all()
    made_s = (score.kind == "S") & (kind == "N")
    assert (score.interval[made_s] < 0.95 * score.sinus[made_s]).sum() >= 0.95 * made_s.sum()


def test_composed_intervals_are_plausible_at_any_record_length():
    for seed in range(1500):
        rng = np.random.default_rng(seed)
        count = int(rng.integers(20, 200))
        times = np.cumsum(rng.normal(rng.uniform(0.6, 1.2), 0.01, count))
        interval = rhythms.compose(rng, times, np.full(count, "N")).interval
        assert 0.25 < interval.min() <= interval.max() < 8, seed
