"""The features that assume no paradigm, an armband's and a speller's."""

import numpy as np
import pytest
import torch
from scipy import linalg, signal

from autotransfer import Trials
from autotransfer.candidates.heads.config import HeadConfig
from autotransfer.candidates.heads.solve import solve
from autotransfer.features.base import Signal, encoders
from autotransfer.features.dense_head import FixedFeatures
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from tests.features.test_fixed_features import build

FOLD = Fold(0, (0, 1, 2), (3,), (4, 5))
FIXED = [name for name in encoders if issubclass(encoders[name], FixedFeatures) and name != "wavelet_resnet"]


def noise(*shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(0))


def test_quantiles_match_numpy():
    x = noise(1, 2, 41) + 30
    found = build("quantiles", Signal(2, 41, 8), depth=1).features(x)[0].numpy()
    x = x[0].numpy()
    np.testing.assert_allclose(found[:, :3], np.quantile(x, (0.1, 0.5, 0.9), axis=1).T, rtol=1e-6)
    np.testing.assert_allclose(found[:, 3], [np.cov(own, np.linspace(-1, 1, 41), ddof=0)[0, 1] for own in x], atol=1e-5)
    np.testing.assert_allclose(found[:, 5], np.abs(np.diff(x)).sum(1) / 41, rtol=1e-5)


@pytest.mark.parametrize("name", ["quantiles", "channel_spectra", "kernels"])
def test_no_channels_unit_matters(name):
    x, vectors = noise(50, 3, 64), []
    for units in (torch.ones(3, 1), torch.tensor([[1e-6], [1], [1e4]])):
        encoder = build(name, Signal(3, 64, 32))
        encoder.fit_scale(encoder.features(units * x))
        vectors.append(encoder.feature_vector(encoder.features(units * x)))
    torch.testing.assert_close(*vectors, atol=1e-3, rtol=1e-3)


def test_a_level_in_a_small_unit_is_found_beside_a_loud_and_a_dead_channel():
    label = np.arange(240) % 2
    X = noise(240, 3, 40).numpy() * np.array([1e-6, 1e3, 0], "f")[:, None]
    X[:, 0] += 1e-6 * label[:, None]
    solution = solve(Dataset.of(Trials(X, label, np.arange(240) // 40)), HeadConfig(encoder="quantiles"), FOLD, 0)
    assert np.mean(solution.scores(np.arange(160, 240)).numpy().argmax(1) == label[160:]) > 0.95


def test_the_ring_is_the_same_however_it_is_worn_but_not_for_another_order():
    x, encoder = noise(4, 8, 52) * torch.arange(1, 9)[:, None], build("ring", Signal(8, 52, 200))
    for worn in (x.roll(3, 1), x.flip(1).roll(2, 1)):
        torch.testing.assert_close(encoder.features(worn), encoder.features(x), atol=1e-4, rtol=1e-4)
    assert (encoder.features(x[:, [0, 7, 2, 5, 4, 3, 6, 1]]) - encoder.features(x)).abs().max() > 0.1


@pytest.mark.parametrize("name", FIXED)
def test_reordered_features_are_those_of_the_reordered_channels(name):
    x, order, encoder = noise(3, 5, 64), [1, 0, 2, 4, 3], build(name, Signal(5, 64, 64, (4, 25)))
    reordered = encoder.reordered(encoder.features(x), order)
    assert (reordered is None) == (name in ("kernels", "ring", "ring_cnn") or encoder.uses_labels)
    if reordered is not None:
        torch.testing.assert_close(reordered, encoder.features(x[:, order]), atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize(
    ("form", "classes", "unsuited"),
    [
        (Signal(8, 52, 200), 6, {"flicker", "harmonics", "xdawn"}),
        (Signal(1, 3000, 100), 5, {"flicker", "harmonics", "xdawn", "ring", "ring_cnn"}),
        (Signal(8, 240, 80, (8, 30)), 2, {"harmonics", "ring", "ring_cnn", "waveform"}),
        (Signal(8, 500, 250), 0, {"flicker", "harmonics", "xdawn"}),
    ],
)
def test_features_say_what_they_do_not_suit(form, classes, unsuited):
    assert {name for name in FIXED if not build(name, form).suits(classes)} == unsuited


def test_harmonics_tell_rates_closer_than_a_bin_as_well_as_canonical_correlation_that_is_told_them():
    rng, rates, time = np.random.default_rng(0), 9 + 0.2 * np.arange(12), np.arange(200) / 100
    label, subject = np.arange(432) % 12, np.arange(432) // 72
    phase = 2 * np.pi * (rates[label, None] * time + rng.random((432, 1)))
    patterns = 1 + 0.5 * rng.normal(size=(6, 3, 1))
    X = signal.lfilter([1], [1, -0.7], rng.normal(size=(432, 3, 200)))
    X += 0.3 * patterns[subject] * (np.sin(phase) + np.sin(2 * phase) / 2)[:, None]
    data = Dataset.of(Trials(X.astype("f"), label, subject, sfreq=100))
    solution, tested = solve(data, HeadConfig(encoder="harmonics"), FOLD, 0), data.rows_of(FOLD.test)
    np.testing.assert_allclose(solution.head.encoder.frequencies, rates, atol=0.08)

    waves = [np.stack([f(2 * np.pi * h * rate * time) for h in (1, 2) for f in (np.sin, np.cos)], 1) for rate in rates]
    told = [np.argmax([np.cos(linalg.subspace_angles(x.T, wave)[-1]) for wave in waves]) for x in X[tested]]
    ours = np.mean(solution.scores(tested).numpy().argmax(1) == label[tested])
    assert ours > np.mean(told == label[tested]) - 0.03 > 0.6


@pytest.mark.parametrize("name", ["quantiles", "time_domain", "channel_spectra", "kernels"])
def test_a_sensor_that_holds_still_gives_no_rounding_noise(name):
    """Only the quantiles themselves may tell its level."""
    encoder, x = build(name, Signal(3, 40, 8)), noise(4, 3, 40)
    at_zero, at_level = (encoder.features(torch.cat([x[:, :2], 0 * x[:, 2:] + level], 1)) for level in (0, 96.3))
    assert set((at_level - at_zero).unique().tolist()) <= {0, torch.tensor(96.3).item()}
