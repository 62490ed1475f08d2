"""A few numbers for each channel of a trial. Rings, and adapters that need no decoder's latent, work on these."""

from typing import NamedTuple

import torch
from torch import Tensor

from autotransfer.features.eigen import inverse_factor
from autotransfer.features.fourier import FLOOR, identity_like, without_mean
from autotransfer.features.time_domain import mean_over_time

NAMES = ("level", "size", "slope", "crossings", "turns", "near", "far", "curvature", "late size")
# As a share of a channel's usual size, so that a still channel has a finite logarithm.
SILENCE = 0.02


class Statistics(NamedTuple):
    """`floor`, by channel or trial, is added to sizes. Channels form `rings` of `size` electrodes; others follow."""

    floor: Tensor
    rings: int
    size: int

    def __call__(self, x: Tensor) -> Tensor:
        """(trials, channels, `NAMES`). Turning or mirroring the rings only reorders the channels of the result."""
        level = x.mean(-1)
        x = without_mean(x)
        slope = x.diff()
        size = (mean_over_time(x.square()) + FLOOR).sqrt()
        ringed = self.rings * self.size
        unit = (x / (size + self.floor)[..., None])[:, :ringed].unflatten(1, (self.rings, self.size))
        alike = []
        for step in (1, 2):
            pair = mean_over_time(unit * unit.roll(step, 2))
            alike.append(torch.cat([(pair + pair.roll(-step, 2)).flatten(1), 0 * size[:, ringed:]], 1))
        sizes = (
            size,
            mean_over_time(slope.abs()),
            mean_over_time(slope.diff().abs()),
            mean_over_time(x[..., 2 * x.shape[-1] // 3 :].abs()),
        )
        logs = [(each + self.floor).log() for each in sizes]
        return torch.stack([level, *logs[:2], _crossings(x), _crossings(slope), *alike, *logs[2:]], -1)


class Training(NamedTuple):
    """A sample of the training people's trials, from which an adapter may prepare itself.

    `statistics` are those of trials that were turned into agreement. `target` holds class indices or values.
    """

    statistics: Tensor
    target: Tensor
    person: Tensor

    def take(self, rows: Tensor) -> "Training":
        return Training(*(column[rows] for column in self))


def group_means(values: Tensor, group: Tensor, groups: int = 0) -> Tensor:
    """The mean row of each group, or 0 for one without rows."""
    counts = torch.bincount(group, minlength=groups).clamp(min=1)
    sums = values.new_zeros(len(counts), *values.shape[1:]).index_add_(0, group, values)
    return sums / counts.view(-1, *[1] * (values.ndim - 1))


def whitening(residuals: Tensor, ridge: float) -> Tensor:
    """The matrix that gives rows like these, with `ridge` added to each variance, unit covariance."""
    covariance = (residuals.T @ residuals / len(residuals)).double()
    return inverse_factor(covariance + ridge * identity_like(covariance)).T.float()


def _crossings(x: Tensor) -> Tensor:
    """A zero counts half, as it would with the faintest noise: a coarse amplifier gives many."""
    sign = x.sign()
    return mean_over_time(1 - sign[..., 1:] * sign[..., :-1]) / 2
