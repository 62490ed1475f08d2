"""The sums from which a head is solved: each person's class means, and the scatter about them.

With z = μ_c + b_s + d_sc + e, they estimate μ and the covariances B, D and W of b, d and e.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from autotransfer.features.eigen import symmetric_eigen
from autotransfer.models.population import Population

# A person's mean of a class counts n / (n + this) for its n trials, so that a single trial does not weigh as a person.
HALF_WEIGHT_TRIALS = 4
# A class that no training subject has gets this logit.
ABSENT_LOGIT = -20.0
# A new person also differs in directions in which no training subject did. In units of the noise, and of the mean of D.
OFFSET_FLOOR, CLASS_FLOOR = 0.5, 0.02


@dataclass(frozen=True)
class Sums:
    """Those of some people. Two are added to join the people, and so a fold needs no second pass over the trials."""

    counts: Tensor
    """(people, classes)"""
    means: Tensor
    """(people, classes, latent); 0 where a person lacks a class."""
    scatter: Tensor
    """(latent, latent): of the trials about their own person's class mean."""

    @classmethod
    def of(cls, z: Tensor, label: np.ndarray, subject: np.ndarray, classes: int) -> Self:
        people, person = np.unique(subject, return_inverse=True)
        cell = torch.from_numpy(person * classes + label)
        counts = torch.bincount(cell, minlength=len(people) * classes).float()
        means = torch.zeros(len(counts), z.shape[1]).index_add_(0, cell, z) / counts.clamp(min=1)[:, None]
        rest = z - means[cell]
        return cls(counts.view(-1, classes), means.view(-1, classes, z.shape[1]), rest.T @ rest)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        counts, means = torch.cat([part.counts for part in parts]), torch.cat([part.means for part in parts])
        return cls(counts, means, sum((part.scatter for part in parts[1:]), parts[0].scatter))

    def relabelled(self, order: Sequence[int]) -> Self:
        return type(self)(self.counts[:, list(order)], self.means[:, list(order)], self.scatter)

    @property
    def weights(self) -> Tensor:
        """(people, classes)"""
        return self.counts / (self.counts + HALF_WEIGHT_TRIALS)

    def class_means(self) -> Tensor:
        """(classes, latent). People count about equally in each, so their class shares do not pull it their way."""
        weights = self.weights[..., None]
        return (weights * self.means).sum(0) / weights.sum(0).clamp(min=1e-6)


@dataclass(frozen=True)
class Moments:
    means: Tensor
    """μ: (classes, latent)"""
    present: Tensor
    """(classes,): whether anyone has the class."""
    within: Tensor
    """W"""
    offsets: Tensor
    """B"""
    class_offsets: Tensor
    """D"""

    @classmethod
    def of(cls, sums: Sums) -> Self:
        means, weights = sums.class_means(), sums.weights[..., None]
        offset = (weights * (sums.means - means)).sum(1) / weights.sum(1)
        own = (weights.sqrt() * (sums.means - means - offset[:, None])).flatten(0, 1)
        # A person's offset takes one of the degrees of freedom of their classes.
        freedom = weights.sum() - (weights.square().sum(1) / weights.sum(1)).sum()
        return cls(
            means,
            sums.counts.sum(0) > 0,
            sums.scatter / sums.counts.sum(),
            offset.T @ offset / len(offset),
            own.T @ own / freedom.clamp(min=0.5),
        )

    def covariance(self, offsets: float = 1.0, class_offsets: float = 1.0) -> Tensor:
        """W + B + D, that of a new person's trial about its class's mean, with B and D scaled."""
        return self.within.add(self.offsets, alpha=offsets).add_(self.class_offsets, alpha=class_offsets)

    def discriminant(self, covariance: Tensor, ridge: float) -> tuple[Tensor, Tensor]:
        """The weight (classes, latent) and bias of Bayes' rule for equally likely classes."""
        centred = self.means - self.means[self.present].mean(0)
        weight = torch.cholesky_solve(centred.T, _root(covariance, ridge)).T.float() * self.present[:, None]
        bias = -(weight * (self.means - centred / 2)).sum(1)
        return weight.contiguous(), bias.where(self.present, ABSENT_LOGIT)

    def population(self, ridge: float, temperature: float) -> Population:
        """In the coordinates in which W + ridge is the identity and D is diagonal. B is taken to be diagonal too."""
        whitening = torch.linalg.solve_triangular(_root(self.within, ridge), torch.eye(len(self.within)), upper=False)
        variance, rotation = symmetric_eigen(whitening @ self.class_offsets @ whitening.T)
        basis, variance = (whitening.T @ rotation).contiguous(), variance.clamp(min=0)
        return Population(
            basis,
            self.means @ basis,
            ((self.offsets @ basis) * basis).sum(0) + OFFSET_FLOOR,
            variance + CLASS_FLOOR * variance.mean() + 1e-9,
            torch.tensor(temperature),
        )


def _root(covariance: Tensor, ridge: float) -> Tensor:
    """Cholesky's factor of covariance + ridge · I. A ridge that single precision would lose is raised."""
    shifted = covariance.clone()
    shifted.diagonal().add_(max(ridge, 1e-6 * float(covariance.trace())))
    return torch.linalg.cholesky(shifted)
