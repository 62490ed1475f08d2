"""The eigenvalues, roots and logarithm of symmetric matrices, for those of deficient rank too."""

from typing import Any

import torch
from torch import Tensor

from autotransfer.features.fourier import identity_like

# Beyond this, a logarithm in single precision is off by more than a thousandth.
SINGLE_PRECISION_CONDITION = 2e4


def symmetric_eigen(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Eigenvalues in rising order, and eigenvectors as columns."""
    try:
        values, vectors = torch.linalg.eigh(matrices)
    except torch.linalg.LinAlgError:  # single precision may not converge where many eigenvalues are equal
        values, vectors = torch.linalg.eigh(matrices.double())
    return values.to(matrices.dtype), vectors.to(matrices.dtype)


def inverse_factor(covariance: Tensor) -> Tensor:
    """L⁻¹ for covariance = L Lᵀ: it whitens columns."""
    return torch.linalg.solve_triangular(torch.linalg.cholesky(covariance), identity_like(covariance), upper=False)


@torch.overrides.wrap_torch_function(lambda matrices, condition=1e7: (matrices,))
def matrix_log(matrices: Tensor, condition: float = 1e7) -> Tensor:
    """The logarithm of positive definite matrices. Export needs `condition`, a bound on trace ÷ least eigenvalue."""
    is_delicate = condition > SINGLE_PRECISION_CONDITION and matrices.device.type != "mps"
    return MatrixLog.apply(matrices.double() if is_delicate else matrices).to(matrices.dtype)


class MatrixLog(torch.autograd.Function):
    """The logarithm of positive definite matrices, with the Daleckii–Krein derivative.

    Differentiating through `eigh` divides by differences of eigenvalues, which are zero for every shrunk covariance of
    deficient rank.
    """

    @staticmethod
    def forward(ctx: Any, matrices: Tensor) -> Tensor:
        values, vectors = symmetric_eigen(matrices)
        values = values.clamp_min(1e-7)
        ctx.save_for_backward(values, vectors)
        return (vectors * values.log().unsqueeze(-2)) @ vectors.mT

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        values, vectors = ctx.saved_tensors
        a, b = values.unsqueeze(-1), values.unsqueeze(-2)
        slope = torch.where((a - b).abs() > 1e-3 * b, (a / b).log() / (a - b), 2 / (a + b))
        symmetric = (gradient + gradient.mT) / 2
        return vectors @ (slope * (vectors.mT @ symmetric @ vectors)) @ vectors.mT
