"""Fit the steps between an exact head's features and its latent. They read no label."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from autotransfer.features.eigen import inverse_factor
from autotransfer.features.fourier import identity_like
from autotransfer.models.decoders.exact_head import Reduction
from autotransfer.trials.sampling import in_pieces

# Wider features are projected onto this many directions, which bounds the cost of a solve.
MAX_WIDTH, DIRECTIONS = 384, 288
LANDMARKS = 320
STATISTICS_TRIALS = 1024
SKETCHED_TRIALS = 4096
# A feature that hardly varies in training must not be blown up when it does in a new person.
SPREAD_FLOOR = 0.1
KERNEL_RIDGE = 1e-3
FETCHED_VALUES = 2**22


def fit_reduction(
    reduction: Reduction, vectors: Callable[[np.ndarray], Tensor], rows: np.ndarray, kernel: bool, seed: int
) -> None:
    """Set `reduction` from a sample of `rows`, whose `vectors` are (rows, features)."""
    rng = np.random.default_rng(seed)
    drawn = rng.permutation(rows)
    count = min(STATISTICS_TRIALS, max(LANDMARKS, 2 * FETCHED_VALUES // vectors(drawn[:1]).shape[1]))
    sample = vectors(drawn[:count])
    reduction.centre = sample.mean(0)
    spread = (sample - reduction.centre).square_().mean(0).sqrt()
    reduction.scale = (1 + SPREAD_FLOOR) / (spread + SPREAD_FLOOR * spread.mean() + 1e-20)
    if sample.shape[1] > MAX_WIDTH:
        reduction.directions = _directions(reduction, vectors, drawn[:SKETCHED_TRIALS], rng)
    if kernel:
        _fit_kernel(reduction, reduction.projected(reduction.standardised(sample)))


def _directions(
    reduction: Reduction, vectors: Callable[[np.ndarray], Tensor], rows: np.ndarray, rng: np.random.Generator
) -> Tensor:
    """An orthonormal basis of random sums of trials (a count sketch), which leans towards the largest variance.

    It classifies as well as the principal components do, and needs one pass over the trials in place of an SVD.
    """
    sketch = torch.zeros(min(DIRECTIONS, len(rows)), len(reduction.centre))
    step = len(sketch) * max(1, FETCHED_VALUES // sketch.numel())
    for piece in in_pieces(rows, step):
        for part in vectors(piece).split(len(sketch)):
            signs = torch.from_numpy(rng.choice(np.array([-1, 1], np.float32), (len(part), 1)))
            sketch[: len(part)].addcmul_(reduction.standardised(part), signs)
    gram = (sketch @ sketch.T).double()
    gram.diagonal().add_(1e-5 * gram.diagonal().mean() + 1e-12)
    basis = torch.linalg.solve_triangular(torch.linalg.cholesky(gram).float(), sketch, upper=False)
    # Rounded as it is stored, so that a head predicts the same before and after it is saved.
    return basis.half().float().contiguous()


def _fit_kernel(reduction: Reduction, sample: Tensor) -> None:
    """Nyström's features of a Gaussian kernel as wide as the mean squared distance between trials."""
    reduction.sharpness = (2 * sample.var(0, correction=0).sum() + 1e-12).rsqrt()
    reduction.landmarks = sample[:LANDMARKS] * reduction.sharpness
    similarities = reduction.similarities(sample)
    among = similarities[:LANDMARKS].double()
    mixing = inverse_factor(among + KERNEL_RIDGE * identity_like(among)).T.float()
    mapped = similarities @ mixing
    scale = (mapped.var(0, correction=0).mean() + 1e-12).rsqrt()
    reduction.mixing, reduction.offset = (mixing * scale).contiguous(), -mapped.mean(0) * scale
