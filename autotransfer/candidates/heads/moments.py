"""The sums from which a head is solved: each person's class means, and the scatter about them.

With z = μ_c + b_s + d_sc + e, they estimate μ and the covariances B, D and W of b, d and e. Continuous targets and
nuisance columns ride along as further columns of z, so the same sums hold their covariances with the latent.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import torch
from torch import Tensor

from autotransfer.features.eigen import symmetric_eigen
from autotransfer.models.population import Population
from autotransfer.trials.tasks import ABSENT_LOGIT

# A person's mean of a class counts n / (n + this) for its n trials, so that a single trial does not weigh as a person.
HALF_WEIGHT_TRIALS = 4
# A new person also differs in directions in which no training subject did. In units of the noise, and of the mean of D.
OFFSET_FLOOR, CLASS_FLOOR = 0.5, 0.02
# Of a column's variance. It keeps the effect of a column that the target all but gives from growing without bound.
COLUMN_RIDGE = 1e-3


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

    def merged(self, subject: np.ndarray) -> Self:
        """With one row for each distinct `subject`, where a person's trials were summed in several pieces."""
        people, index = np.unique(subject, return_inverse=True)
        if len(people) == len(subject):
            return self
        person, weight = torch.from_numpy(index), self.counts[..., None]
        counts = torch.zeros(len(people), self.counts.shape[1]).index_add_(0, person, self.counts)
        means = torch.zeros(len(people), *self.means.shape[1:]).index_add_(0, person, weight * self.means)
        means /= counts.clamp(min=1)[..., None]
        rest = (weight.sqrt() * (self.means - means[person])).flatten(0, 1)
        return type(self)(counts, means, self.scatter.addmm(rest.T, rest))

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

    def covariances(self, columns: int) -> tuple[Tensor, Tensor]:
        """Those of all columns with the last `columns`, (all, columns): within a class, and over all classes."""
        means, weights = self.class_means(), self.weights[..., None]
        own = (weights.sqrt() * (self.means - means)).flatten(0, 1)
        within = self.scatter[:, -columns:] / self.counts.sum() + own.T @ own[:, -columns:] / weights.sum()
        means = means[self.counts.sum(0) > 0]
        means = means - means.mean(0)
        return within, within + means.T @ means[:, -columns:] / len(means)

    def less(self, effects: Tensor) -> Self:
        """The sums of the first columns, as they would be if the others, which have these `effects`, did not vary."""
        kept = len(effects)
        usual = self.class_means()[self.counts.sum(0) > 0, kept:].mean(0)
        half = self.scatter[:kept] - effects @ self.scatter[kept:]
        means = self.means[..., :kept] - (self.means[..., kept:] - usual) @ effects.T
        return type(self)(self.counts, means, half[:, :kept] - half[:, kept:] @ effects.T)


def effects_of(covariances: Tensor) -> Tensor:
    """The least-squares slopes of the first columns on the last, from `Sums.covariances`: (first, last)."""
    count = covariances.shape[1]
    own = covariances[-count:].double() + COLUMN_RIDGE * torch.eye(count)
    return torch.linalg.solve(own, covariances[:-count].double().T).T.float()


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
    censored: Tensor | None = field(default=None, kw_only=True)
    """(latent, directions): those of the nuisance, each as long as the nuisance moves the latent."""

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

    def between_people(self, strength: float, conditional: bool) -> Tensor:
        """`covariance` with people censored: λ adds to the weight of B, and given the class to that of D too."""
        return self.covariance(1 + strength, 1 + strength * conditional)

    def discriminant(self, covariance: Tensor, ridge: float, strength: float = 0.0) -> tuple[Tensor, Tensor]:
        """The weight (classes, latent) and bias of Bayes' rule for equally likely classes."""
        centred = self.means - self.means[self.present].mean(0)
        weight = self._solved(covariance, ridge, strength, centred) * self.present[:, None]
        bias = -(weight * (self.means - centred / 2)).sum(1)
        return weight.contiguous(), bias.where(self.present, bias[self.present].mean() + ABSENT_LOGIT)

    def _solved(self, covariance: Tensor, ridge: float, strength: float, rows: Tensor) -> Tensor:
        """rows (covariance + ridge · I + strength · censored censoredᵀ)⁻¹. An infinite strength erases `censored`."""
        root = _root(covariance, ridge)
        weight = torch.cholesky_solve(rows.T, root).T
        if self.censored is None or not strength:
            return weight
        # Woodbury's identity, which stays exact in the limit.
        solved = torch.cholesky_solve(self.censored, root).double()
        gram = self.censored.double().T @ solved
        gram.diagonal().add_(1 / strength + 1e-6 * gram.trace() + 1e-12)
        return weight - ((weight @ self.censored).double() @ torch.linalg.solve(gram, solved.T)).float()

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


@dataclass(frozen=True)
class Slopes(Moments):
    """For a continuous target y there is one class, and z = μ + A y + b_s + e."""

    slopes: Tensor
    """A: (latent, outputs)"""
    target: Tensor
    """The covariance of y."""
    target_offsets: Tensor
    """The covariance of people's means of y."""

    @classmethod
    def of_target(cls, sums: Sums, outputs: int) -> Self:
        """The last `outputs` columns of the sums are y."""
        covariances = sums.covariances(outputs)[0]
        slopes, own = effects_of(covariances), sums.means[:, 0, -outputs:] - sums.class_means()[:, -outputs:]
        rest = Moments.of(sums.less(slopes))
        parts = rest.means, rest.present, rest.within, rest.offsets, rest.class_offsets
        return cls(*parts, slopes, covariances[-outputs:], own.T @ own / len(own))

    def covariance(self, offsets: float = 1.0, class_offsets: float = 1.0) -> Tensor:
        """That of a new person's trial, with B scaled."""
        return self.within.add(self.offsets, alpha=offsets).addmm_(self.slopes @ self.target, self.slopes.T)

    def between_people(self, strength: float, conditional: bool) -> Tensor:
        """Given the target, people may still differ as far as their targets do."""
        explained = self.slopes @ self.target_offsets @ self.slopes.T
        return self.covariance(1 + strength).add_(explained, alpha=0 if conditional else strength)

    def discriminant(self, covariance: Tensor, ridge: float, strength: float = 0.0) -> tuple[Tensor, Tensor]:
        """The weight (outputs, latent) and bias of the ridge regression of y less its mean."""
        weight = self._solved(covariance, ridge, strength, self.target @ self.slopes.T)
        return weight.contiguous(), -weight @ self.means[0]


def _root(covariance: Tensor, ridge: float) -> Tensor:
    """Cholesky's factor of covariance + ridge · I. A ridge that single precision would lose is raised."""
    shifted = covariance.clone()
    shifted.diagonal().add_(max(ridge, 1e-6 * float(covariance.trace())))
    return torch.linalg.cholesky(shifted)
