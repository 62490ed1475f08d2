import numpy as np
import torch
from scipy.linalg import logm
from scipy.signal import periodogram

from autotransfer import CensoredClassifier
from autotransfer.features.base import Signal, encoders
from autotransfer.features.eigen import MatrixLog


def build(name, signal, **options):
    return encoders[name](signal, encoders[name].Options(**options))


def test_one_band_is_the_logarithm_of_the_shrunk_covariance():
    x = np.random.default_rng(0).normal(size=(4, 101))
    covariance = np.cov(x)
    expected = logm(covariance + 0.1 * np.trace(covariance) / 4 * np.eye(4))[np.triu_indices(4)]
    found = build("covariance", Signal(4, 101, 100), bands=1, shrinkage=0.1).features(torch.tensor(x)[None])
    np.testing.assert_allclose(found.flatten(), expected, atol=1e-8)


def test_a_sinusoid_lands_in_its_own_band():
    time = torch.arange(256) / 128
    x = torch.stack([torch.sin(2 * torch.pi * hertz * time)[None] for hertz in (5, 10, 20, 50)])
    assert build("covariance", Signal(1, 256, 128), bands=4).features(x)[..., 0].argmax(1).tolist() == [0, 1, 2, 3]


def test_the_matrix_logarithm_has_a_gradient_where_eigenvalues_repeat():
    tall = torch.randn(4, 2, dtype=torch.double, generator=torch.Generator().manual_seed(0), requires_grad=True)
    assert torch.autograd.gradcheck(lambda a: MatrixLog.apply(a @ a.T + 0.5 * torch.eye(4)), tall)


def test_the_whitened_spectrum_finds_a_flicker_however_the_channels_are_mixed():
    generator = torch.Generator().manual_seed(0)
    x = torch.randn(1, 4, 256, generator=generator)
    x[0, 0] += 2 * torch.sin(2 * torch.pi * 17 * torch.arange(256) / 128)
    encoder = build("spectrum", Signal(4, 256, 128), flatten=False, shrinkage=1e-5)
    mixing = torch.eye(4) + 0.2 * torch.randn(4, 4, generator=generator)
    plain, mixed = (encoder.features(signal)[0, :128] for signal in (x, mixing @ x))
    torch.testing.assert_close(mixed, plain, atol=0.01, rtol=0)
    assert abs((plain.argmax() + 1) / 2 - 17) <= 0.5


def test_the_power_map_matches_its_formula_written_as_loops():
    x = np.random.default_rng(0).normal(size=(3, 128))
    x[1] += 2 * x[0]
    unit = x - x.mean(1, keepdims=True)
    unit /= unit.std()
    local = np.linalg.solve(np.cov(unit, bias=True) + 0.5 * np.eye(3), unit)
    hertz, density = periodogram(local, 64, return_onesided=False)
    hertz, density = np.abs(hertz[1:65]), 64 * density[:, 1:65]
    expected = [
        [
            spectrum[hertz <= 13].mean(),
            spectrum[hertz > 13].mean(),
            np.mean(signal[:64] ** 2),
            np.mean(signal[64:] ** 2),
        ]
        for signal, spectrum in zip(local, density, strict=True)
    ]
    found = build("power_map", Signal(3, 128, 64), bands=2, spans=2, shrinkage=0.5).features(torch.tensor(x)[None])
    np.testing.assert_allclose(found[0], np.log(np.ravel(expected) + 0.01 * density.mean()), atol=1e-8)


def test_focus_finds_the_one_feature_that_matters_among_hundreds():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(1200, 16, 32)), np.arange(1200) % 2
    X[:, 3, 7] += 2 * y

    def accuracy(focus):
        options = {"focus": focus, "noise": 2}
        classifier = CensoredClassifier("waveform", encoder_options=options, sfreq=32, batch_size=16, random_state=0)
        return classifier.fit(X[:200], y[:200]).score(X[200:], y[200:])

    # Two unit Gaussians, two apart, allow 0.84.
    assert accuracy(focus=True) > 0.78 > 0.72 > accuracy(focus=False)


def test_the_waveform_is_windowed_means():
    x = torch.randn(2, 3, 64)
    expected = x.view(2, 3, 16, 4).mean(-1) - x.mean(-1, keepdim=True)
    torch.testing.assert_close(build("waveform", Signal(3, 64, 128)).features(x), expected.flatten(1))
