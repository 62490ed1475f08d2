"""Kernel estimates of the score ∇ log p at the sample points, for many small samples at once.

Each estimator solves K s / n = −ζ (Stein's identity) under another regulariser, of size γ (Zhou, Shi and Zhu 2020).
They take x: (groups, points, width); present: (groups, points), 0 where a group is padded; and the kernel's β, one
number or (groups, points, points). They return scores shaped as x, 0 in the padding.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from autotransfer.candidates.networks.censors.kernels import decay, squared_distances, weighted_differences

SOLVER_STEPS = 100
SOLVER_TOLERANCE = 1e-3


def ssge(x: Tensor, present: Tensor, beta: Tensor, gamma: float) -> Tensor:
    """The spectral Stein gradient estimator (Shi, Sun and Zhu 2018): only eigenvalues of K / n above γ are inverted."""
    gram, zeta = _diagonal_system(x, present, beta)
    return -_spectral_inverse(gram, lambda value: (value > gamma) / value.clamp_min(gamma)).to(x.dtype) @ zeta


def stein(x: Tensor, present: Tensor, beta: Tensor, gamma: float) -> Tensor:
    """Li and Turner 2018: s = −(K / n + γ)⁻¹ ζ. A perplexity kernel's negative eigenvalues count as zero."""
    gram, zeta = _diagonal_system(x, present, beta)
    if beta.ndim:
        return -_spectral_inverse(gram, lambda value: 1 / (value.clamp_min(0) + gamma)).to(x.dtype) @ zeta
    gram.diagonal(dim1=1, dim2=2).add_(gamma)
    return -torch.linalg.inv_ex(gram).inverse.to(x.dtype) @ zeta


def tikhonov(x: Tensor, present: Tensor, beta: Tensor, gamma: float) -> Tensor:
    """s = −(K / n + γ)⁻¹ ζ with the curl-free kernel, by conjugate gradients."""
    kernel = CurlFree(x, present, beta)
    residual = direction = -kernel.zeta
    score, error = torch.zeros_like(residual), _dot(residual, residual)
    good_enough, tiny = SOLVER_TOLERANCE**2 * error, torch.finfo(x.dtype).tiny
    for _ in range(SOLVER_STEPS):
        image = kernel(direction).add_(direction, alpha=gamma)
        step = (error > good_enough) * error / _dot(direction, image).clamp_min_(tiny)
        score.addcmul_(step, direction)
        residual = residual.addcmul(step, image, value=-1)
        previous, error = error, _dot(residual, residual)
        if (error <= good_enough).all():
            break
        direction = residual.addcmul(error / previous.clamp_min(tiny), direction)
    return kernel.in_full_width(score)


def nu_method(x: Tensor, present: Tensor, beta: Tensor, gamma: float) -> Tensor:
    """Accelerated Landweber iteration (Engl, Hanke and Neubauer 1996) with the curl-free kernel and ν = 1.

    Stopping after 1/√γ + 1 steps is the regulariser.
    """
    kernel = CurlFree(x, present, beta)
    score = previous = torch.zeros_like(kernel.zeta)
    for t in range(1, math.floor(gamma**-0.5) + 2):
        momentum = (t - 1) * (2 * t - 3) / ((t + 1) * (2 * t + 3)) * (2 * t + 1) / (2 * t - 1)
        rate = 4 * t * (2 * t + 1) / ((t + 1) * (2 * t + 3))
        previous, score = score, score.lerp(previous, -momentum).sub_(kernel(score).add_(kernel.zeta), alpha=rate)
    return kernel.in_full_width(score)


class CurlFree:
    """The operator K / n of K(a, b) = (I − 2β r rᵀ) exp(−β‖r‖²), r = a − b, whose eigenvalues lie in [0, 1].

    K is the Hessian of a Gaussian, which needs one length scale: `beta` is a single number.
    """

    def __init__(self, x: Tensor, present: Tensor, beta: Tensor) -> None:
        points, width = x.shape[1:]
        # Scores lie in the span of a group's points, so a small group is solved in as few coordinates.
        self._basis = None
        if 2 * points < width:
            self._basis, coordinates = torch.linalg.qr(x.mT)
            x = coordinates.mT.contiguous()
        exponent = beta * squared_distances(x)
        self._x = x
        self._gram = _mean_operator(exponent, present)
        self._slope = 2 * beta * self._gram
        self.zeta = weighted_differences(self._slope * (width + 2 - 2 * exponent), x)

    def __call__(self, v: Tensor) -> Tensor:
        products = torch.bmm(self._x, v.mT)
        along = (products - products.diagonal(dim1=1, dim2=2)[:, None]).mul_(self._slope)
        return torch.bmm(self._gram, v).baddbmm_(along, self._x).addcmul_(along.sum(2, keepdim=True), self._x, value=-1)

    def in_full_width(self, v: Tensor) -> Tensor:
        return v if self._basis is None else v @ self._basis.mT


def _diagonal_system(x: Tensor, present: Tensor, beta: Tensor) -> tuple[Tensor, Tensor]:
    """K / n and ζ. K is in double precision: single fails on the equal eigenvalues of a padded or collapsed group."""
    gram = _mean_operator(beta * squared_distances(x), present)
    return gram.double(), weighted_differences(2 * beta * gram, x)


def _spectral_inverse(gram: Tensor, inverse: Callable[[Tensor], Tensor]) -> Tensor:
    values, vectors = torch.linalg.eigh(gram)
    return (vectors * inverse(values)[:, None]) @ vectors.mT


def _mean_operator(exponent: Tensor, present: Tensor) -> Tensor:
    return decay(exponent).mul_(present[..., None] * (present / present.sum(1, True))[:, None])


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum((1, 2), keepdim=True)
