"""Factors, inverses and functions of matrices by a fixed number of products, since ONNX has none of them.

All take (..., n, n).
"""

import math

import numpy as np
import torch
from torch import Tensor

# The largest ratio of eigenvalues that single precision can tell apart.
CONDITION = 1e7
PANEL = 8
# The logistic map x ← GROWTH · x(1 − x) keeps [0, HIGHEST] in itself, and drives all of it above LOWEST.
GROWTH, LOWEST, HIGHEST = 3.2, 0.2, 0.8
# log(0.6 + 0.4 t) on [−1, 1] to 2e-6, as three cubics in t that are coefficients of the powers of t⁴.
LOG_SERIES = (
    np.polynomial.Chebyshev.interpolate(lambda t: np.log(0.6 + 0.4 * t), 11)
    .convert(kind=np.polynomial.Polynomial)
    .coef.reshape(3, 4)
)


def logarithm(matrices: Tensor, condition: float = CONDITION) -> Tensor:
    """Of positive definite matrices whose trace is at most `condition` times their smallest eigenvalue.

    A step of the logistic map gives log x = log x′ − log GROWTH − log(1 − x). Every 1 − x and the last x′ have their
    eigenvalues between 0.2 and 1, where one short polynomial is the logarithm.
    """
    eye, size = _identity(matrices), _size(matrices) / HIGHEST
    x, factors = matrices / size, []
    for _ in range(_steps(condition)):
        factors.append(eye - x)
        x = x @ factors[-1] * GROWTH
    t = torch.stack([*factors, x]) * 2.5 - 1.5 * eye
    square = t @ t
    cube, fourth = square @ t, square @ square
    series = torch.tensor(LOG_SERIES, dtype=t.dtype)
    cubics = (series[:, 1:] @ torch.stack([t, square, cube]).flatten(1)).view(3, *t.shape)
    low, middle, high = (cubic + constant * eye for cubic, constant in zip(cubics, series[:, 0], strict=True))
    logarithms = low + fourth @ (middle + fourth @ high)
    signs = torch.tensor([[-1.0] * len(factors) + [1.0]], dtype=t.dtype)
    return (signs @ logarithms.flatten(1)).view(x.shape) + (size.log() - len(factors) * math.log(GROWTH)) * eye


def inverse(matrices: Tensor) -> Tensor:
    """Of positive definite matrices. The logistic map brings them near 1, and Newton's iteration does the rest."""
    eye, scale = _identity(matrices), HIGHEST / _size(matrices)
    guess = eye * scale
    for _ in range(_steps(CONDITION) + 1):
        guess = guess @ (GROWTH * eye - GROWTH * matrices @ guess)
    guess = guess * 1.5  # the product's eigenvalues now lie between 0.75 and 1.2
    for _ in range(4):
        guess = guess @ (2 * eye - matrices @ guess)
    return guess


def solve(matrices: Tensor, right: Tensor) -> Tensor:
    is_vector = right.shape == matrices.shape[:-1] or right.dim() == 1
    return (inverse(matrices) @ right[..., None])[..., 0] if is_vector else inverse(matrices) @ right


def inverse_root(matrices: Tensor, condition: float) -> Tensor:
    """Of positive definite matrices, by the coupled Newton–Schulz iteration."""
    eye, size = _identity(matrices), _size(matrices)
    root, inverted = matrices / size, eye
    for _ in range(math.ceil(math.log(condition, 2.25)) + 6):
        step = 1.5 * eye - 0.5 * inverted @ root
        root, inverted = root @ step, step @ inverted
    return inverted / size.sqrt()


def cholesky(matrices: Tensor, upper: bool = False) -> Tensor:
    """By elimination: a row at a time within a panel of rows, and then of the whole panel from the next."""
    rows: list[Tensor] = []
    scaled: list[Tensor] = []
    for start in range(0, matrices.shape[-1], PANEL):
        panel = matrices[..., start : start + PANEL, :]
        if rows:
            rows, scaled = [torch.cat(rows, -2)], [torch.cat(scaled, -2)]
            panel = panel - rows[0][..., start : start + PANEL].mT @ scaled[0]
        for index, column in enumerate(range(start, start + panel.shape[-2])):
            rows.append(panel[..., index : index + 1, :])
            scaled.append(rows[-1] / rows[-1][..., column : column + 1])
            panel = panel - panel[..., column : column + 1] @ scaled[-1]
    factor = torch.cat(rows, -2).triu()
    factor = factor / factor.diagonal(dim1=-2, dim2=-1).sqrt()[..., None]
    return factor if upper else factor.mT


def triangular_inverse(matrices: Tensor, upper: bool) -> Tensor:
    """Inverts blocks on the diagonal, each time of twice the size."""
    inverted = _identity(matrices) / matrices.diagonal(dim1=-2, dim2=-1)[..., None]
    index = torch.arange(matrices.shape[-1])
    for level in range(math.ceil(math.log2(len(index)))):
        block = index >> level
        joining = (block[:, None] == block + 1) & (block % 2 == 0)
        inverted = inverted - inverted @ (matrices * (joining.T if upper else joining).to(matrices.dtype)) @ inverted
    return inverted


def solve_triangular(
    matrices: Tensor, b: Tensor, *, upper: bool, left: bool = True, unitriangular: bool = False
) -> Tensor:
    inverted = triangular_inverse(matrices.where(_identity(matrices) == 0, 1) if unitriangular else matrices, upper)
    return inverted @ b if left else b @ inverted


def cholesky_inverse(root: Tensor, upper: bool = False) -> Tensor:
    inverted = triangular_inverse(root.mT if upper else root, upper=False)
    return inverted.mT @ inverted


def eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Rising eigenvalues and their vectors, by Jacobi's rotations of disjoint pairs. It is slow beyond a few rows."""
    count, eye, size = matrices.shape[-1], _identity(matrices), _size(matrices)
    x, vectors, own = matrices / size, eye.expand_as(matrices), torch.arange(count)
    sweeps = 1 if count < 3 else 4 + math.ceil(math.log2(count))
    for partner in sweeps * _pairings(count):
        flat = x.flatten(-2)
        off = flat[..., own.minimum(partner) * count + own.maximum(partner)] * (2.0 * (partner != own)).to(x.dtype)
        gap = flat[..., partner * (count + 1)] - flat[..., own * (count + 1)]
        gap = gap + (partner - own).sign().to(x.dtype) * 1e-15 + (partner == own)
        tangent = (off / (gap + gap.sign() * (gap.square() + off.square()).sqrt()))[..., None]
        rotation = (eye + eye[partner] * tangent) / (1 + tangent.square()).sqrt()
        x, vectors = rotation.mT @ x @ rotation, vectors @ rotation
    values, order = (x.diagonal(dim1=-2, dim2=-1) * size[..., 0]).sort(-1)
    return values, vectors.gather(-1, order[..., None, :].expand_as(vectors))


def _pairings(count: int) -> list[Tensor]:
    """Rounds in which every row meets every other once. A row that sits out is its own partner."""
    odd, rounds = count - 1 + count % 2, []
    for turn in range(odd):
        partner = (2 * turn - torch.arange(count)) % odd
        if odd < count:
            partner[turn], partner[odd] = odd, turn
        rounds.append(partner)
    return rounds


def _steps(condition: float) -> int:
    """How many steps of the logistic map lift the smallest eigenvalue above `LOWEST`."""
    x, steps = HIGHEST / min(condition, CONDITION), 0
    while x < LOWEST:
        x, steps = GROWTH * x * (1 - x), steps + 1
    return steps


def _size(matrices: Tensor) -> Tensor:
    """The Frobenius norm, which no eigenvalue exceeds. It is safe for volts squared, whose squares may underflow."""
    largest = matrices.abs().amax((-2, -1), keepdim=True) + torch.finfo(matrices.dtype).tiny
    return ((matrices / largest).square().sum((-2, -1), keepdim=True) + 1e-6).sqrt() * largest


def _identity(matrices: Tensor) -> Tensor:
    return torch.eye(matrices.shape[-1], dtype=matrices.dtype)
