"""Gaussian kernels k(a, b) = exp(−β‖a − b‖²) whose length scale follows the batch."""

import math
from functools import lru_cache
from typing import Any, Literal

import torch
from torch import Tensor

LengthScale = Literal["median", "perplexity"]

# Of a point's neighbours. Distances in a wide latent are all alike, and t-SNE's usual 30 leaves a kernel near zero.
PERPLEXITY_SHARE = 0.9
ENTROPY_TOLERANCE = 1e-3
SEARCH_STEPS = 20
SMALLEST_DISTANCE = 1e-4
LARGEST_EXPONENT = 30.0


def squared_distances(z: Tensor) -> Tensor:
    """z: (..., points, width). Returns (..., points, points), with a diagonal of exact zeros."""
    products = z @ z.mT
    norms = products.diagonal(dim1=-2, dim2=-1)
    return torch.add(norms[..., None] + norms[..., None, :], products, alpha=-2).relu()


def rbf_gram(z: Tensor, length_scale: LengthScale) -> Tensor:
    """(trials, trials). No gradient flows through the length scale."""
    return _Gram.apply(z, length_scale)


class _Gram(torch.autograd.Function):
    """The gradient in closed form takes one matrix product and a third of autograd's steps."""

    @staticmethod
    def forward(context: Any, z: Tensor, length_scale: LengthScale) -> Tensor:
        distances = squared_distances(z)
        beta = precision(distances, length_scale)
        gram = decay(distances.mul_(beta))
        context.save_for_backward(z, beta, gram)
        return gram

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        z, beta, gram = context.saved_tensors
        return weighted_differences((gradient + gradient.T).mul_(gram).mul_(-2 * beta), z), None


def decay(exponent: Tensor) -> Tensor:
    """exp(−exponent), kept away from denormal numbers, which are slow."""
    return exponent.clamp_max(LARGEST_EXPONENT).neg_().exp_()


def weighted_differences(weight: Tensor, x: Tensor) -> Tensor:
    """Σⱼ weightᵢⱼ (xᵢ − xⱼ). weight: (..., points, points); x: (..., points, width)."""
    return (weight.sum(-1, keepdim=True) * x).sub_(weight @ x)


def precision(distances: Tensor, length_scale: LengthScale) -> Tensor:
    """β from squared distances: one number, 1 / (2 median), or (βᵢ + βⱼ) / 2 for each pair (AutoTransfer, Eq. 33)."""
    if length_scale == "median":
        median = distances.take(_upper_triangle(len(distances), distances.device)).median()
        return 0.5 / median.clamp_min(SMALLEST_DISTANCE)
    beta = perplexity_precisions(distances, PERPLEXITY_SHARE * (len(distances) - 1))
    return (beta[:, None] + beta) / 2


def perplexity_precisions(distances: Tensor, perplexity: float) -> Tensor:
    """(points,): the βᵢ that give each point's neighbours this perplexity, as in t-SNE.

    Newton's method on log β, kept inside a bracket, needs about three steps where bisection needs twenty.
    """
    points = len(distances)
    others = distances.flatten()[1:].view(points - 1, points + 1)[:, :-1].reshape(points, points - 1)
    gaps = others - others.amin(1, keepdim=True)
    spread = (gaps - gaps.mean(1, keepdim=True)).norm(dim=1, keepdim=True) / math.sqrt(points - 1)
    # Exact where the distances are normally distributed.
    log_beta = (math.sqrt(2 * math.log((points - 1) / perplexity)) / spread.clamp_min(SMALLEST_DISTANCE)).log()
    # With more tied nearest neighbours than the perplexity there is no solution, and β stops at the bracket.
    low, high = log_beta - 8, log_beta + 8
    for _ in range(SEARCH_STEPS):
        energy = gaps * log_beta.exp()
        weight = decay(energy)
        total = weight.sum(1, keepdim=True)
        mean = weight.mul_(energy).sum(1, keepdim=True) / total
        excess = total.log() + mean - math.log(perplexity)
        if excess.abs().max() < ENTROPY_TOLERANCE:
            break
        variance = weight.mul_(energy).sum(1, keepdim=True) / total - mean.square()
        low, high = torch.where(excess > 0, log_beta, low), torch.where(excess > 0, high, log_beta)
        newton = log_beta + (excess / variance.clamp_min(1e-6)).clamp(-2, 2)
        log_beta = torch.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
    return log_beta.exp()[:, 0]


@lru_cache(maxsize=32)
def _upper_triangle(points: int, device: torch.device) -> Tensor:
    row, column = torch.triu_indices(points, points, 1, device=device)
    return row * points + column
