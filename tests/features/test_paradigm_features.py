"""The features of each paradigm's best pipeline, against their definitions and on planted signals."""

import numpy as np
import pytest
import torch
from scipy import linalg, signal

from autotransfer.features.base import Signal
from autotransfer.features.whitening import whitened
from tests.features.test_fixed_features import build

RNG = np.random.default_rng(0)


def test_time_domain_features_match_their_definitions_written_as_loops():
    x = RNG.normal(size=(3, 50))
    found = build("time_domain", Signal(3, 50, 200)).features(torch.tensor(x)[None]).view(6, 3)
    x -= x.mean(1, keepdims=True)
    silence = 0.02 * np.abs(x).mean()
    for channel, v in enumerate(x):
        sizes = [
            np.mean([abs(value) for value in v]),
            np.mean([abs(v[t] - v[t - 1]) for t in range(1, 50)]),
            np.mean([abs(v[t + 1] - 2 * v[t] + v[t - 1]) for t in range(1, 49)]),
            np.mean([value**2 for value in v]) ** 0.5,
        ]
        crossings = np.mean([v[t] * v[t - 1] < 0 for t in range(1, 50)])
        turns = np.mean([(v[t] - v[t - 1]) * (v[t] - v[t + 1]) > 0 for t in range(1, 49)])
        np.testing.assert_allclose(found[:, channel], [*np.log(np.add(sizes, silence)), crossings, turns], atol=1e-6)


def test_band_power_is_scipys_tapered_periodogram_up_to_a_constant():
    x, encoder = RNG.normal(size=(2, 256)), build("band_power", Signal(2, 256, 128), bands=4)
    density = signal.periodogram(x, 128, signal.get_window(("tukey", 0.25), 256), return_onesided=False)[1][:, 1:129]
    expected = [
        [own[low:high].mean() for low, high in zip(encoder.edges, encoder.edges[1:], strict=False)] for own in density
    ]
    assert np.ptp(encoder.features(torch.tensor(x)[None])[0].numpy() - np.log(expected).ravel()) < 0.03


def test_whitening_is_the_inverse_root_of_the_shrunk_covariance():
    x = RNG.normal(size=(5, 5)) @ RNG.normal(size=(5, 80))
    x -= x.mean(1, keepdims=True)
    x /= x.std()
    expected = linalg.solve(linalg.sqrtm(x @ x.T / 80 + 0.1 * np.eye(5)), x)
    np.testing.assert_allclose(whitened(torch.tensor(x)[None], 0.1)[0], expected, atol=2e-3)


def test_xdawn_recovers_a_wave_that_louder_noise_hides_on_every_channel():
    wave, label = np.sin(np.linspace(0, 2 * np.pi, 64, endpoint=False)), np.arange(400) % 2
    sources = RNG.normal(size=(400, 6, 64)) * np.array([1, 8, 8, 8, 8, 8])[:, None]
    sources[:, 0] += label[:, None] * wave
    mixing = RNG.normal(size=(6, 6))
    encoder = build("xdawn", Signal(6, 64, 64), filters=2)
    encoder.fit_features(encoder.features(torch.tensor(mixing @ sources).float()), torch.tensor(label))
    assert abs(np.corrcoef(encoder.templates[1], wave)[0, 1]) > 0.95
    passed = np.abs(encoder.spatial[1].numpy() @ mixing)
    assert passed[0] > 5 * passed[1:].max()


@pytest.mark.parametrize("channels", [3, 20])
def test_flicker_finds_the_rates_and_their_harmonics_without_being_told(channels):
    rates, label, time = np.array([8.5, 12, 15]), np.arange(150) % 3, np.arange(256) / 128
    x = RNG.normal(size=(150, channels, 256)).cumsum(-1) * 0.2 + RNG.normal(size=(150, channels, 256))
    x[:, :2] += 0.5 * np.sin(2 * np.pi * (rates[label, None] * time + RNG.random((150, 1))))[:, None]
    encoder = build("flicker", Signal(channels, 256, 128), rates=6)
    features = encoder.features(torch.tensor(x).float())
    encoder.fit_features(features, torch.tensor(label))
    assert sorted(encoder.frequencies.tolist()) == sorted([*rates, *2 * rates])
    strongest = encoder.feature_vector(features).view(150, 6, -1)[:, :3, 0].argmax(1)
    assert np.mean(encoder.frequencies[strongest].numpy() == rates[label]) > 0.9
