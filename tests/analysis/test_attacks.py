import pytest
import torch
from torch import nn

from autotransfer.analysis.robustness.attacks import carlini_wagner, pgd


@pytest.fixture
def x():
    torch.manual_seed(0)
    return torch.randn(64, 3, 10)


def linear(x, scale=1.0):
    """A two-class victim, its own predictions as labels, and each trial's way towards the other class."""
    normal = scale * torch.randn(x.shape[1:])

    def victim(change):
        score = ((x + change) * normal).sum((1, 2))
        return torch.stack([-score, score], 1) / 2

    label = victim(0).argmax(1)
    return victim, label, (1 - 2 * label)[:, None, None] * normal


def length(change):
    return change.flatten(1).norm(dim=1)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_pgd_on_a_linear_model_is_the_closed_form_however_sure_the_model_is(x, scale):
    victim, label, towards = linear(x, scale)
    torch.testing.assert_close(pgd(victim, label, x.shape, 0.1), 0.1 * towards.sign())


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_carlini_wagner_on_a_linear_model_finds_the_distance_to_the_boundary(x, scale):
    victim, label, towards = linear(x, scale)
    distance = victim(0).diff().abs().flatten() / length(towards)
    change = carlini_wagner(victim, label, x.shape, 1.0)
    near, far = distance < 0.98, distance > 1
    assert near.any() and far.any() and not change[far].any()
    assert (victim(change).argmax(1) != label)[near].all()
    torch.testing.assert_close(length(change)[near], distance[near], rtol=0.03, atol=1e-3)


def test_on_a_network_both_stay_within_bounds_do_harm_and_mend_nothing(x):
    network = nn.Sequential(nn.Flatten(), nn.Linear(30, 32), nn.Tanh(), nn.Linear(32, 4))
    label = torch.cat([network(x[:48]).argmax(1), network(x[48:]).argmin(1)])

    def victim(change):
        return network(x + change)

    box, ball = pgd(victim, label, x.shape, 0.1), carlini_wagner(victim, label, x.shape, 0.5)
    assert box.abs().max() <= 0.1 + 1e-7 and length(ball).max() <= 0.5 + 1e-6
    for change in (box, ball):
        right = victim(change).argmax(1) == label
        assert 0 < right[:48].sum() < 32 and not right[48:].any()


@pytest.mark.parametrize("attack", [pgd, carlini_wagner])
def test_a_model_without_a_gradient_gets_no_change(x, attack):
    def victim(change):
        return torch.tensor([1.0, 0.0]) + (0 * change).sqrt().sum((1, 2))[:, None]

    assert not attack(victim, torch.zeros(len(x), dtype=torch.long), x.shape, 0.1).any()
