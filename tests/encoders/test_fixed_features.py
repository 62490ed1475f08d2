import numpy as np
import torch
from scipy.linalg import logm

from autotransfer.encoders.base import Signal, encoders
from autotransfer.encoders.covariance import MatrixLog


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


def test_the_waveform_is_windowed_means():
    x = torch.randn(2, 3, 64)
    expected = x.view(2, 3, 16, 4).mean(-1) - x.mean(-1, keepdim=True)
    torch.testing.assert_close(build("waveform", Signal(3, 64, 128)).features(x), expected.flatten(1))
