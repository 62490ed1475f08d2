"""Whiten each trial by its own covariance, which removes much of how one head differs from the next."""

from torch import Tensor

from autotransfer.features.fourier import FLOOR, identity_like

TOLERANCE = 1e-4


def at_unit_power(x: Tensor) -> Tensor:
    """Each channel less its mean, and each trial scaled to a mean square of 1. x: (trials, channels, samples)."""
    x = x - x.mean(-1, keepdim=True)
    return x * (x.square().mean((1, 2), keepdim=True) + FLOOR).rsqrt()


def whitened(x: Tensor, shrinkage: float) -> Tensor:
    """(C + shrinkage · I)^(−1/2) x, with x the trial at unit power and C its covariance."""
    x = at_unit_power(x)
    covariance = x @ x.mT / x.shape[-1]
    return _inverse_root(covariance + shrinkage * identity_like(covariance), shrinkage, x.shape[1] + shrinkage) @ x


def _inverse_root(matrices: Tensor, lowest: float, highest: float) -> Tensor:
    """Newton–Schulz iteration for matrices whose eigenvalues lie between `lowest` and `highest`.

    Unlike `eigh` it has a gradient where eigenvalues coincide. Each step is scaled to the bound on the smallest
    eigenvalue (Chen and Chow 2014), which halves the number of steps.
    """
    eye = identity_like(matrices)
    root, inverse, bound = matrices / highest, eye.expand_as(matrices), (lowest / highest) ** 0.5
    while bound < 1 - TOLERANCE:
        scale = (3 / (1 + bound + bound**2)) ** 0.5
        step = eye.expand_as(matrices).baddbmm(inverse, root, beta=1.5 * scale, alpha=-0.5 * scale**3)
        root, inverse = root @ step, step @ inverse
        bound = 0.5 * scale * bound * (3 - (scale * bound) ** 2)
    return inverse / highest**0.5
