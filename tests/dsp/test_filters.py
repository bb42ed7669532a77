from fractions import Fraction

import numpy as np
import pytest
from sklearn.preprocessing import MinMaxScaler, RobustScaler, StandardScaler

from ecgjax.dsp import filters, scalers

FS = 360.0
TIME = np.arange(7200)[:, None] / FS
MIDDLE = slice(1800, -1800)


@pytest.mark.parametrize("hz", [2, 18, 40])
def test_lowpass_has_butterworths_squared_gain_and_no_delay(hz):
    wave = np.sin(2 * np.pi * hz * TIME)
    gain = 1 / (1 + (np.tan(np.pi * hz / FS) / np.tan(np.pi * 18 / FS)) ** 6)
    np.testing.assert_allclose(
        filters.lowpass(wave, FS, cutoff=18)[MIDDLE], gain * wave[MIDDLE], atol=1e-6
    )


@pytest.mark.parametrize(("hz", "gain"), [(0.1, 0), (1, 0.5), (6, 1), (35, 0.5), (120, 0)])
def test_bandpass_gain(hz, gain):
    wave = np.sin(2 * np.pi * hz * TIME)
    filtered = filters.bandpass(wave, FS, low=1, high=35)
    np.testing.assert_allclose(filtered[MIDDLE], gain * wave[MIDDLE], atol=1e-3)


def test_median_baseline_removes_drift_and_keeps_spikes():
    spikes = (np.arange(7200)[:, None] % 300 < 10).astype(float)
    cleaned = filters.median_baseline(spikes + 3 + 0.05 * TIME, FS)
    np.testing.assert_allclose(cleaned[MIDDLE], spikes[MIDDLE], atol=0.01)


def test_savitzky_golay_keeps_a_cubic_and_damps_noise():
    cubic, noise = (TIME - 10) ** 3, np.random.default_rng(0).normal(size=TIME.shape)
    np.testing.assert_allclose(filters.savitzky_golay(cubic, FS)[MIDDLE], cubic[MIDDLE], atol=1e-6)
    assert filters.savitzky_golay(noise, FS).std() < 0.4


def test_resampling_keeps_slow_waves_and_large_offsets_and_drops_aliases():
    signal = 1000 + np.sin(2 * np.pi * 5 * TIME) + np.sin(2 * np.pi * 100 * TIME)
    resampled = filters.resample(signal, Fraction(125, 360))[:, 0]
    expected = 1000 + np.sin(2 * np.pi * 5 * np.arange(2500) / 125)
    np.testing.assert_allclose(resampled[50:-50], expected[50:-50], atol=5e-3)


def test_gaps_are_bridged():
    signal = np.array([[np.nan, 1, np.nan, 3], [np.nan] * 4]).T
    np.testing.assert_array_equal(filters.bridge_gaps(signal).T, [[1, 1, 2, 3], [0, 0, 0, 0]])


@pytest.mark.parametrize(
    ("fit", "reference"),
    [
        (lambda x: scalers.zscore(np.split(x, [7, 100])), StandardScaler),
        (lambda x: scalers.minmax(np.split(x, [7, 100])), MinMaxScaler),
        (scalers.robust, RobustScaler),
    ],
)
def test_scalers_equal_scikit_learn(fit, reference):
    values = np.random.default_rng(0).gamma(2, size=(500, 3)) * [1, 50, 0]
    center, scale = fit(values)
    np.testing.assert_allclose(
        (values - center) / scale, reference().fit_transform(values), atol=1e-9
    )


@pytest.mark.parametrize("fs", [50, 100, 125, 250, 257, 360, 512, 1000, 4096])
def test_long_signals_are_resampled_as_scipy_does(fs):
    ratio = filters.rate_ratio(fs, 128)
    signal = np.random.default_rng(fs).normal(3, 1, (60_000 + fs // 7, 2)).astype(np.float32)
    expected = filters._polyphase(signal, ratio.numerator, ratio.denominator)
    np.testing.assert_allclose(filters.resample(signal, ratio), expected, atol=1e-12, strict=True)
