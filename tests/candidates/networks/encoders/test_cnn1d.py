import pytest
import torch

from autotransfer.candidates.networks.encoders.cnn1d import CNN1D
from autotransfer.features.base import Signal


def test_it_has_the_papers_size():
    net = CNN1D(Signal(20, 64, 128), CNN1D.Options())
    assert net.latent == 128
    assert sum(weight.numel() for weight in net.parameters()) == pytest.approx(248_000, rel=0.005)


@pytest.mark.parametrize(("samples", "sfreq"), [(1, 128), (9, 10), (52, 200), (501, 1000), (3000, 100)])
def test_every_sample_of_any_window_reaches_the_latent(samples, sfreq):
    torch.manual_seed(0)
    net = CNN1D(Signal(2, samples, sfreq), CNN1D.Options(width=8, latent=7))
    x = torch.randn(3, 2, samples, requires_grad=True)
    z = net(x)
    z.square().sum().backward()
    assert z.shape == (3, 7) and x.grad.abs().sum((0, 1)).all()
