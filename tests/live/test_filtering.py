from fractions import Fraction

import numpy as np
import pytest
from scipy.signal import lfilter

from autotransfer.errors import InputError
from autotransfer.live import filtering
from autotransfer.live.filtering import CausalFilter, forecast
from autotransfer.reading.preparation.steps import notched
from autotransfer.reading.read import read_recordings
from autotransfer.trials.filters import condition, rate_ratio

FORMS = [
    (160, (8, 30), None),
    (160, (8, 30), 80),
    (250, (1, 40), 128),
    (100, (0, 20), 256),
    (200, (20, 100), None),
    (500, None, 125),
    (199.7, None, 200),
    (128, None, None),
]


def brain(sfreq, seconds=24):
    """Three channels of coloured noise on large offsets."""
    noise = np.random.default_rng(0).normal(size=(3, round(seconds * sfreq)))
    return lfilter([1], [1, -0.9], noise) + np.array([[500], [-200], [0]])


def window(signal, sfreq, band, rate, first):
    """The 2 s from the model's sample `first` on: causal, and as training has them."""
    ratio, samples = rate_ratio(sfreq, rate), round(2 * (rate or sfreq))
    causal = CausalFilter(len(signal), samples, sfreq, band, ratio, "test")
    causal.append(signal)
    return causal.window(first), condition(signal, sfreq, band, ratio, "test")[:, first : first + samples]


def error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted - wanted.mean(1, keepdims=True))


@pytest.mark.parametrize(("sfreq", "band", "rate"), FORMS)
def test_with_a_perfect_forecast_a_window_is_trainings(sfreq, band, rate, monkeypatch):
    signal = brain(sfreq)

    def future(raw, samples):
        stop = np.flatnonzero(signal[0] == raw[0, -1])[0] + 1
        return signal[:, stop : stop + samples]

    monkeypatch.setattr(filtering, "forecast", future)
    assert error(*window(signal, sfreq, band, rate, round(12 * (rate or sfreq)) + 1)) < 0.005


@pytest.mark.parametrize(("sfreq", "band", "rate"), FORMS)
def test_a_window_is_close_to_trainings(sfreq, band, rate):
    assert error(*window(brain(sfreq), sfreq, band, rate, round(12 * (rate or sfreq)) + 1)) < 0.12


@pytest.mark.parametrize(("sfreq", "band", "rate"), FORMS)
def test_work_that_is_shared_between_windows_changes_none_of_them(sfreq, band, rate):
    signal, samples = brain(sfreq), round(2 * (rate or sfreq))
    causal = CausalFilter(len(signal), samples, sfreq, band, rate_ratio(sfreq, rate), "test")
    causal.append(signal)
    for first in (50, 57, 58, 58, 140, 100, 1500, 1533):
        causal.forget(first - 45)
        assert error(causal.window(first), window(signal, sfreq, band, rate, first)[0]) < 1e-3


@pytest.mark.parametrize(("band", "rate"), [(None, None), ((1, 70), 200)])
def test_a_notch_is_repeated(band, rate):
    signal, ratio = brain(500) + 30 * np.sin(2 * np.pi * 50 * np.arange(24 * 500) / 500), rate_ratio(500, rate)
    causal = CausalFilter(3, 400, 500, band, ratio, "test", (50,))
    causal.append(signal)
    trained = condition(notched(signal, 500, (50,), "test"), 500, band, ratio, "test")
    assert error(causal.window(2000), trained[:, 2000:2400]) < 0.3  # with the hum left in, it is 9


def test_windows_of_real_eeg_are_close_to_trainings(real_data):
    file = real_data / "recordings" / "eegmmidb" / "S001" / "S001R04.edf"
    [signal] = [recording.load(list(range(64)))[:, :4000] for _, recording in read_recordings(file)]
    assert np.mean([error(*window(signal, 160, (8, 30), 80, first)) for first in range(0, 1500, 300)]) < 0.1


def test_mains_hum_does_not_ring_at_the_windows_end():
    signal = brain(160) + 100 * np.sin(2 * np.pi * 50 * np.arange(24 * 160) / 160)
    assert error(*window(signal, 160, (8, 30), None, 1001)) < 0.12


@pytest.mark.parametrize(("sfreq", "band", "rate"), FORMS)
def test_no_sample_after_a_windows_last_is_used(sfreq, band, rate):
    signal, first = brain(sfreq), 333
    last_seconds = (first + round(2 * (rate or sfreq)) - 1) / (sfreq * rate_ratio(sfreq, rate))
    changed = np.where(np.arange(signal.shape[1]) / sfreq > last_seconds + 1e-9, 1e6, signal)
    np.testing.assert_array_equal(*(window(given, sfreq, band, rate, first)[0] for given in (signal, changed)))


def test_a_channel_starts_anew_after_nan_even_at_another_offset():
    signal = brain(160)
    broken = signal.copy()
    broken[0, 900:1000], broken[0, 1000:] = np.nan, signal[0, 1000:] + 1e5
    assert np.isnan(window(broken, 160, (8, 30), 80, 499)[0]).all(axis=1).tolist() == [True, False, False]
    assert error(window(broken, 160, (8, 30), 80, 501)[0], window(signal, 160, (8, 30), 80, 501)[1]) < 0.2


def test_a_rate_too_low_for_the_band_is_refused():
    with pytest.raises(InputError, match=r"30 Hz.*50 Hz"):
        CausalFilter(1, 100, 50, (8, 30), Fraction(2), "test")


def test_the_forecast_continues_a_tone_and_keeps_a_common_reference():
    tone = np.sin(0.7 * np.arange(520) + np.array([[0], [1], [2]])) * np.array([[1], [5], [0.1]]) + 3
    np.testing.assert_allclose(forecast(tone[:, :500], 20), tone[:, 500:], atol=0.1)
    referenced = brain(100) - brain(100).mean(0)
    np.testing.assert_allclose(forecast(referenced, 50).sum(0), 0, atol=1e-9)
    np.testing.assert_array_equal(forecast(np.ones((2, 50)), 3), np.ones((2, 3)))
