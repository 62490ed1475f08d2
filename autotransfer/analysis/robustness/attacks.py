"""Small changes to trials, chosen to make a classifier wrong."""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional

Victim = Callable[[Tensor], Tensor]
"""Logits (trials, classes) of some fixed trials, given a change to each. Trials must not affect one another."""

PGD_STEPS = 20
CW_ROUNDS, CW_STEPS = 3, 20
CW_RATE = 0.05
CW_GROWTH = 4.0


def pgd(victim: Victim, label: Tensor, shape: torch.Size, radius: float) -> Tensor:
    """Projected gradient ascent (Madry et al. 2018): each trial's worst change with no value beyond ±`radius`."""
    change = worst = torch.zeros(shape)
    lowest = torch.full((len(label), 1, 1), math.inf)
    for _ in range(PGD_STEPS + 1):
        margin, slope = _margin_and_slope(victim, label, change)
        worst, lowest = torch.where(margin < lowest, change, worst), lowest.fmin(margin)
        change = (change - 2.5 * radius / PGD_STEPS * slope.sign()).clamp(-radius, radius)
    return worst


def carlini_wagner(victim: Victim, label: Tensor, shape: torch.Size, radius: float) -> Tensor:
    """Each trial's shortest change that makes it wrong, or none if that is longer than `radius` (ℓ2).

    Carlini and Wagner (2017): minimise ‖δ‖² + c · max(margin, 0), and bisect on c. The first c is twice what a linear
    classifier would need, so a few rounds are enough.
    """
    best = torch.zeros(shape)
    margin, slope = _margin_and_slope(victim, label, best)
    shortest = torch.where(margin < 0, 0.0, math.inf)
    steepness = _length(slope).clamp_min(1e-12)
    weight = 4 * (margin / steepness).clamp(1e-3 * radius, radius) / steepness
    too_low, enough = torch.zeros_like(weight), torch.full_like(weight, math.inf)
    start = margin, slope
    for _ in range(CW_ROUNDS):
        change, (margin, slope), succeeded = torch.zeros(shape), start, shortest == 0
        for _ in range(CW_STEPS):
            change = change - CW_RATE * (2 * change + weight * (margin >= 0) * slope)
            change = change * (radius / _length(change)).clamp_max(1)
            margin, slope = _margin_and_slope(victim, label, change)
            better = (margin < 0) & (_length(change) < shortest)
            best, shortest = torch.where(better, change, best), torch.where(better, _length(change), shortest)
            succeeded |= margin < 0
        too_low, enough = torch.where(succeeded, too_low, weight), torch.where(succeeded, weight, enough)
        weight = torch.where(enough.isfinite(), (too_low + enough) / 2, CW_GROWTH * weight)
    return best


def _margin_and_slope(victim: Victim, label: Tensor, change: Tensor) -> tuple[Tensor, Tensor]:
    """The true class's logit less the best other, (trials, 1, 1), and its gradient.

    Unlike the cross-entropy's, this gradient does not vanish on a trial that the classifier is sure of.
    """
    with torch.enable_grad():
        change = change.detach().requires_grad_()
        logits = victim(change)
        own = functional.one_hot(label, logits.shape[1]).bool()
        margin = logits[own] - logits.masked_fill(own, -math.inf).amax(1)
        (slope,) = torch.autograd.grad(margin.sum(), change)
    return margin.detach()[:, None, None], slope.nan_to_num(0.0, 0.0, 0.0)


def _length(change: Tensor) -> Tensor:
    return torch.linalg.vector_norm(change, dim=(1, 2), keepdim=True)
