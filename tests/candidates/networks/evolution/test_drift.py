from copy import deepcopy

import pytest
import torch
from torch import nn
from torch.nn.functional import cross_entropy

from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.evolution import evolutions
from autotransfer.candidates.networks.evolution.base import shifted_drift
from autotransfer.features.base import Signal
from autotransfer.models.decoders.network import Network


def after_backward(network, dtype=torch.float32):
    x, label = torch.randn(24, 3, 32, dtype=dtype), torch.arange(24) % 3
    cross_entropy(network(x), label).backward()
    return x, label


@pytest.fixture
def network():
    torch.manual_seed(0)
    return Network(Config(), Signal(3, 32, 64), 3)


@pytest.mark.parametrize("beta", [0.005, 0.0005])
def test_the_shifted_weights_give_the_exact_second_order_drift(beta):
    torch.manual_seed(0)
    network = nn.Sequential(nn.Conv1d(3, 4, 5), nn.Tanh(), nn.Flatten(), nn.Linear(112, 3)).double()
    x, label = after_backward(network, torch.float64)
    evolved = (x + 0.1 * torch.randn_like(x)).requires_grad_()
    weights = list(network.parameters())
    loss = cross_entropy(network(evolved), label, reduction="sum")
    first, *gradients = torch.autograd.grad(loss, [evolved, *weights], create_graph=True)
    agreement = sum((weight.grad * gradient).sum() for weight, gradient in zip(weights, gradients, strict=True))
    (second,) = torch.autograd.grad(beta * agreement, evolved)

    with shifted_drift(network, label, beta) as drift:
        error = drift(evolved) - (first + second)

    # Against the β term alone, which is far smaller than the whole drift. What is left is of the order of β².
    assert error.norm() < beta * second.norm()


@pytest.mark.parametrize("name", list(evolutions))
def test_without_noise_evolution_raises_every_trials_loss(network, name):
    x, label = after_backward(network)
    evolution = evolutions[name](evolutions[name].Options(gamma=0))
    with shifted_drift(network, label, evolution.options.beta) as drift:
        evolved = evolution(x, drift)
    before, after = (cross_entropy(network.eval()(each), label, reduction="none") for each in (x, evolved))
    assert (after > before).all()


def test_weights_gradients_and_batch_statistics_are_left_exactly_as_they_were(network):
    x, label = after_backward(network)
    state, gradients = deepcopy(network.state_dict()), [weight.grad.clone() for weight in network.parameters()]
    with shifted_drift(network, label, 0.5) as drift:
        drift(x)
    torch.testing.assert_close(network.state_dict(), state, rtol=0, atol=0)
    torch.testing.assert_close([weight.grad for weight in network.parameters()], gradients, rtol=0, atol=0)
    assert all(module.training for module in network.modules())
    assert all(weight.requires_grad for weight in network.parameters())
