import pytest
import torch
from torch import nn

from autotransfer.encoders.activation import NormEluPool


@pytest.mark.parametrize("pool", [1, 4, 5])
@pytest.mark.parametrize("learning", [True, False])
@pytest.mark.parametrize("training", [True, False])
@pytest.mark.parametrize("trials", [1, 7])
def test_output_gradients_and_statistics_equal_torchs_three_layers(trials, pool, training, learning):
    torch.manual_seed(0)
    ours, norm = NormEluPool(3, pool).double(), nn.BatchNorm1d(3).double()
    for value in (ours.weight, ours.bias, ours.running_mean):
        nn.init.normal_(value)
    nn.init.uniform_(ours.running_var, 0.5, 2)
    norm.load_state_dict(ours.state_dict())
    theirs = nn.Sequential(norm, nn.ELU(), nn.AvgPool1d(pool))
    x = (2 * torch.randn(3, 12, trials, dtype=torch.float64) + 1).requires_grad_()
    direction = torch.randn(3, 12 // pool, trials, dtype=torch.float64)

    def results(layer, weights):
        y = layer(x)
        return y, torch.autograd.grad((y * direction).sum(), [x, *weights] if learning else [x])

    for layer in (ours, theirs):
        layer.train(training).requires_grad_(learning)
    torch.testing.assert_close(
        results(ours, ours.parameters()),
        results(lambda x: theirs(x.permute(2, 0, 1)).permute(1, 2, 0), norm.parameters()),
    )
    torch.testing.assert_close([ours.running_mean, ours.running_var], [norm.running_mean, norm.running_var])


def test_a_large_offset_does_not_spoil_the_variance():
    x = torch.randn(2, 64, 32, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(NormEluPool(2, 4)(x + 1e4), NormEluPool(2, 4)(x), atol=0.01, rtol=0)
