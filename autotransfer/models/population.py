"""How people differ in a decoder's latent, and what one person's trials say about where they stand.

A trial of class c of person s is μ_c + b_s + d_sc + e. In the population's own coordinates the noise e has unit
variance, and the offset b and the class offsets d are independent from one coordinate to the next. So the posterior of
a person's class means is a few sums over their trials.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor


class Population(NamedTuple):
    """What a decoder stores of its training subjects."""

    basis: Tensor
    """(latent, coordinates)"""
    means: Tensor
    """(classes, coordinates)"""
    offset_variance: Tensor
    """(coordinates,): of b."""
    class_variance: Tensor
    """(coordinates,): of d."""
    temperature: Tensor
    """The factor that made its log-likelihoods calibrated on people whom it was not fitted to."""


class Belief(NamedTuple):
    """One person's classes as a linear classifier: logits = z @ weight.T + bias."""

    weight: Tensor
    bias: Tensor

    def logits(self, z: Tensor) -> Tensor:
        return torch.addmm(self.bias, z, self.weight.T)


@dataclass(frozen=True)
class Prior:
    """The populations of several decoders side by side. `evidence` weighs each coordinate's log-likelihood."""

    means: Tensor
    offset_variance: Tensor
    class_variance: Tensor
    evidence: Tensor

    @classmethod
    def of(cls, populations: Sequence[Population], weights: Sequence[float]) -> Self:
        weighted = zip(populations, weights, strict=True)
        return cls(
            torch.cat([each.means for each in populations], 1),
            torch.cat([each.offset_variance for each in populations]),
            torch.cat([each.class_variance for each in populations]),
            torch.cat([(weight * each.temperature).expand(each.means.shape[1]) for each, weight in weighted]),
        )

    def belief(self, means: Tensor, variance: Tensor | float = 1.0) -> Belief:
        """The discriminant of classes with these means and one shared variance a coordinate."""
        centred = means - means.mean(0)
        weight = centred * (self.evidence / variance)
        return Belief(weight, -(weight * (means - centred / 2)).sum(1))

    def shifted(self, counts: Tensor, total: Tensor) -> Belief:
        """The discriminant of a person of whom only the offset is learnt, from class `counts` and their trials' sum."""
        offset_variance = 1 / (1 / self.offset_variance + counts.sum())
        offset = offset_variance * (total - counts @ self.means)
        return self.belief(self.means + offset, 1 + self.class_variance + offset_variance)

    def posterior(self, counts: Tensor, sums: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """A person's class means, given the `counts` (classes,) and `sums` (classes, coordinates) of their trials.

        Also returns the variance of a new trial about them, and the pull of one trial on its own class's mean.
        """
        n, d = counts[:, None], self.class_variance
        residual, keep = sums - n * self.means, 1 / (1 + n * d)
        offset_variance = 1 / (1 / self.offset_variance + (n * keep).sum(0))
        offset = offset_variance * (keep * residual).sum(0)
        pull = d * keep
        means = self.means + offset + pull * (residual - n * offset)
        return means, 1 + (pull + keep.square() * offset_variance).mean(0), pull
