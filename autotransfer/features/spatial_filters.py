"""Mixtures of channels that raise one covariance most above another."""

import torch
from torch import Tensor

from autotransfer.features.eigen import symmetric_eigen
from autotransfer.features.fourier import identity_like, mean_power

SHRINKAGE = 0.02


def strongest_filters(signal: Tensor, noise: Tensor) -> Tensor:
    """The generalised eigenvectors of (..., channels, channels) against one `noise`, as rows, the strongest first.

    Each passes the shrunk noise at unit power.
    """
    eye = identity_like(noise)
    root = torch.linalg.cholesky(noise + (SHRINKAGE * mean_power(noise) + 1e-12) * eye)
    whitening = torch.linalg.solve_triangular(root, eye, upper=False)
    return symmetric_eigen(whitening @ signal @ whitening.T)[1].flip(-1).mT @ whitening
