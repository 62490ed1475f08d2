"""Estimates of dependence against quantities known in closed form."""

import math

import pytest
import torch
from scipy.integrate import quad
from scipy.optimize import linear_sum_assignment
from scipy.stats import norm

from autotransfer.candidates.networks.censors.base import Sizes, censors
from autotransfer.candidates.networks.censors.cells import Cells
from autotransfer.candidates.networks.censors.mige import ESTIMATORS
from autotransfer.candidates.networks.censors.wasserstein import HEAD_GAIN


def two_subjects(trials, width):
    torch.manual_seed(0)
    subject = torch.arange(trials) % 2
    return torch.randn(trials, width), (2.0 * subject - 1)[:, None], Cells(subject, torch.zeros_like(subject))


def made(name, width, **options):
    return censors[name](Sizes(width, 2, 1), censors[name].Options.parse(options))


def fit(measure, z, cells, rate=0.03):
    """Plain gradient steps of a fixed length, without the weight decay that training uses."""
    for _ in range(150):
        gradients = torch.autograd.grad(measure.critic_loss(z, cells), list(measure.parameters()))
        with torch.no_grad():
            for weight, gradient in zip(measure.parameters(), gradients, strict=True):
                weight -= rate * gradient / gradient.norm().clamp_min(1e-9)
            measure.constrain()
    return measure(z, cells).item()


def information(shift):
    """Between a fair sign and a unit Gaussian that it moves by ±shift."""
    return math.log(2) - quad(lambda x: norm.pdf(x, shift) * math.log1p(math.exp(-2 * shift * x)), -10, 10)[0]


@pytest.mark.parametrize("shift", [0.0, 1.0])
@pytest.mark.parametrize("name", ["adversarial", "density_ratio"])
def test_a_fitted_critic_finds_the_mutual_information(name, shift):
    noise, sign, cells = two_subjects(2000, 1)
    assert fit(made(name, 1, hidden=16), noise + shift * sign, cells) == pytest.approx(information(shift), abs=0.05)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_mige_finds_the_slope_of_the_mutual_information(estimator):
    noise, sign, cells = two_subjects(600, 1)
    shift = torch.tensor(1.0, requires_grad=True)
    made("mige", 1, score_estimator=estimator, gamma=0.003)(noise + shift * sign, cells).backward()
    assert shift.grad.item() == pytest.approx((information(1.01) - information(0.99)) / 0.02, rel=0.25)


def test_coral_finds_the_distance_between_means_and_covariances():
    noise, sign, cells = two_subjects(2000, 2)
    z = noise * (1 + 0.25 * sign) + 0.5 * sign
    assert made("coral", 2)(z, cells).sinh().item() == pytest.approx(1 + (1.25**2 - 0.75**2) ** 2 / 2, rel=0.15)


@pytest.mark.parametrize("difference", ["mean", "spread"])
def test_wasserstein_is_a_useful_lower_bound_on_the_optimal_transport(difference):
    noise, sign, cells = two_subjects(200, 2)
    z = noise + 2 * sign if difference == "mean" else noise * (2 + 1.5 * sign)
    costs = [torch.cdist(z[subject::2].repeat(2, 1), z) for subject in (0, 1)]
    exact = sum(cost[linear_sum_assignment(cost)].mean() for cost in costs) / 2
    assert 0.55 * exact < fit(made("wasserstein", 2), z, cells) <= exact


@pytest.mark.parametrize("width", [2, 32, 100])
@pytest.mark.parametrize("kick", [0.03, 1, 100])
def test_the_wasserstein_critic_is_1_lipschitz_after_any_update(width, kick):
    z, _, cells = two_subjects(200, width)
    measure = made("wasserstein", width)
    with torch.no_grad():
        for weight in measure.parameters():
            weight += kick * torch.randn_like(weight)
        measure.constrain()
    assert torch.linalg.matrix_norm(measure.layer.weight, 2) <= 1 + 1e-5
    assert HEAD_GAIN * measure.heads.weight.norm(dim=1).max() <= 1 + 1e-5
    for values in measure.critic(z.requires_grad_(), cells):
        assert 0 < torch.autograd.grad(values.sum(), z, retain_graph=True)[0].norm(dim=1).max() <= 1 + 1e-5
