import pytest
import torch
from torch import nn

from autotransfer.candidates.networks.encoders.shallow_cnn import ShallowCNN
from autotransfer.features.base import Signal


def test_it_has_the_papers_three_kernels():
    net = ShallowCNN(Signal(22, 400, 250), ShallowCNN.Options())
    kernels = [layer.weight.shape[1:] for layer in net.layers if isinstance(layer, nn.Conv1d | nn.Conv2d)]
    assert kernels == [(22, 1), (1, 2, 32), (64, 1)]


@pytest.mark.parametrize("samples", [1, 9, 52, 401, 3000])
def test_every_sample_of_any_window_reaches_a_narrow_latent(samples):
    torch.manual_seed(0)
    net = ShallowCNN(Signal(2, samples, 128), ShallowCNN.Options(dropout=0))
    x = torch.randn(3, 2, samples, requires_grad=True)
    z = net(x)
    z.square().sum().backward()
    assert z.shape == (3, net.latent) and net.latent <= 128 and x.grad.abs().sum((0, 1)).all()
