import numpy as np
import pytest
import torch

from autotransfer.candidates.networks.corruptions import CORRUPTIONS, SEVERITIES, corrupt, corrupted_copies, delay

SFREQ = 200.0


@pytest.fixture
def x():
    return torch.randn(50, 16, 200, generator=torch.Generator().manual_seed(1)).cumsum(-1)


def rms(x):
    return x.square().mean((1, 2)).sqrt()


@pytest.mark.parametrize("name", CORRUPTIONS)
def test_each_severity_does_more_harm_than_the_last(x, name):
    harm = [(corrupt(x, name, severity, SFREQ, 0) - x).norm() for severity in SEVERITIES]
    assert (np.diff([0, *harm]) > 0).all()


@pytest.mark.parametrize("name", CORRUPTIONS)
def test_the_seed_decides_and_the_unit_does_not_matter(x, name):
    volts = corrupt(1e-6 * x, name, 3, SFREQ, 0)
    torch.testing.assert_close(1e6 * volts, corrupt(x, name, 3, SFREQ, 0), atol=1e-3, rtol=1e-4)
    assert not torch.equal(volts, corrupt(1e-6 * x, name, 3, SFREQ, 1))


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 1, 2), (2, 3, 8)])
def test_flat_and_tiny_trials_stay_flat(shape):
    assert not torch.stack(list(corrupted_copies(torch.zeros(shape), SFREQ, 0))).any()


def test_noise_has_the_stated_share_of_each_trials_amplitude(x):
    share = rms(corrupt(x, "noise", 3, SFREQ, 0) - x) / rms(x - x.mean(-1, keepdim=True))
    np.testing.assert_allclose(share, 0.5, rtol=0.06)


@pytest.mark.parametrize(("sfreq", "lines"), [(200, {50, 60}), (80, {30, 20})])
def test_hum_lies_at_the_mains_frequency_or_its_alias(x, sfreq, lines):
    peak = torch.fft.rfft(corrupt(x, "mains_hum", 3, sfreq, 0) - x).abs().argmax(-1)
    assert set((peak * sfreq / x.shape[-1]).flatten().tolist()) == lines


def test_drift_is_slow(x):
    drift = corrupt(x, "drift", 5, SFREQ, 0) - x
    assert (rms(drift.diff()) / rms(drift)).max() < 2 * np.pi * 0.5 / SFREQ


def test_the_stated_share_of_channels_dies_and_of_samples_is_lost(x):
    assert (corrupt(x, "dead_channel", 3, SFREQ, 0).diff() == 0).all(-1).sum(1).eq(4).all()
    assert (corrupt(x, "lost_span", 3, SFREQ, 0) != x).any(1).sum(1).eq(40).all()


def test_gains_span_the_stated_range(x):
    gain = corrupt(x, "gain_change", 3, SFREQ, 0) / x
    assert gain.std(-1).max() < 1e-5 and 0.5 <= gain.min() < 0.52 and 1.95 < gain.max() <= 2


def test_delay_equals_numpys_mirrored_padding(x):
    lag = torch.arange(len(x)) - 25
    padded = np.pad(x, ((0, 0), (0, 0), (25, 25)), "symmetric")
    np.testing.assert_array_equal(
        delay(x, lag), [trial[:, 25 - k :][:, :200] for trial, k in zip(padded, lag, strict=True)]
    )
