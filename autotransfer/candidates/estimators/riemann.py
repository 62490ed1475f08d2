"""Covariance matrices and their geometry, as pyRiemann computes them but in torch, so that a fitted one exports."""

import torch
from torch import Tensor

from autotransfer.features.eigen import matrix_log, symmetric_eigen
from autotransfer.features.fourier import FLOOR, identity_like, mean_power
from autotransfer.models.decoders.baseline import Baseline
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.sampling import evenly_spaced

# With more channels the log-Euclidean metric stands in for the Riemannian one. Its logarithms depend on no reference
# point, so they are taken once for all folds.
RIEMANN_CHANNELS = 32
MEAN_TRIALS = 256
MEAN_STEPS = 10
MEAN_TOLERANCE = 0.01
# Keeps single precision meaningful on long windows, where OAS hardly shrinks.
LEAST_SHRINKAGE = 1e-4


def covariances(x: Tensor) -> Tensor:
    """pyRiemann's ``Covariances("oas")`` (Chen et al. 2010): (..., channels, samples) to (..., channels, channels)."""
    channels, samples = x.shape[-2:]
    x = x - x.mean(-1, keepdim=True)
    sample = x @ x.mT / samples
    power = mean_power(sample) + FLOOR**0.9
    unit = sample / power
    size = unit.square().mean((-2, -1), keepdim=True)
    shrinkage = ((size + 1) / ((samples + 1) * (size - 1 / channels)).clamp_min(1e-6)).clamp(LEAST_SHRINKAGE, 1)
    return power * ((1 - shrinkage) * unit + shrinkage * identity_like(unit))


def logarithm(matrices: Tensor) -> Tensor:
    """The matrix logarithm, at any scale."""
    power = mean_power(matrices)
    return matrix_log(matrices / power) + power.log() * identity_like(matrices)


def upper(matrices: Tensor) -> Tensor:
    """The upper triangles as vectors that are as long as the matrices' Frobenius norms."""
    size = matrices.shape[-1]
    rows, columns = torch.triu_indices(size, size, device=matrices.device)
    return matrices.flatten(-2).index_select(-1, rows * size + columns) * torch.where(rows == columns, 1.0, 2**0.5)


def whitening(matrices: Tensor) -> Tensor:
    """The inverse square root of the Riemannian mean of up to `MEAN_TRIALS` evenly spaced ones of the `matrices`."""
    matrices = matrices[evenly_spaced(len(matrices), MEAN_TRIALS)]
    root = _exponential(-logarithm(matrices).mean(0) / 2)
    rate, previous = 1.0, torch.inf
    for _ in range(MEAN_STEPS):
        step = logarithm(root @ matrices @ root.T).mean(0)
        rate *= 0.5 if step.norm() > previous else 1.0
        root, previous = _exponential(-rate * step / 2) @ root, float(step.norm())
        if previous < MEAN_TOLERANCE * len(step):
            break
    _, values, axes = torch.linalg.svd(root)
    return (axes.T * values) @ axes


def tangent_vectors(matrices: Tensor, root: Tensor) -> Tensor:
    """pyRiemann's ``TangentSpace`` at the point whose inverse square root is `root`."""
    return upper(logarithm(root @ matrices @ root))


def _exponential(matrix: Tensor) -> Tensor:
    values, vectors = symmetric_eigen(matrix)
    return (vectors * values.exp()) @ vectors.T


def generalised_eigen(signal: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """The ratios of `signal` to `noise` in rising order, and the spatial filters that give them, as rows."""
    values, axes = torch.linalg.eigh(noise.double())
    white = axes / values.clamp_min(1e-9 * values[-1]).sqrt()
    ratios, rotation = torch.linalg.eigh(white.T @ signal.double() @ white)
    return ratios.float(), (white @ rotation).T.float()


def covariances_or_logarithms(x: Tensor) -> Tensor:
    """(trials, channels, channels) up to `RIEMANN_CHANNELS`, and beyond that the `upper` of their logarithms."""
    return covariances(x) if x.shape[1] <= RIEMANN_CHANNELS else upper(logarithm(covariances(x)))


class OnCovariances(Baseline):
    """A baseline that starts from each trial's covariance."""

    standardised = False

    @classmethod
    def suits(cls, data: Dataset) -> bool:
        return data.signal.channels > 1 and data.signal.samples >= 8

    @classmethod
    def title_for(cls, data: Dataset) -> str:
        return cls.title if data.signal.channels <= RIEMANN_CHANNELS else f"log-Euclidean {cls.title}"

    features = staticmethod(covariances_or_logarithms)
