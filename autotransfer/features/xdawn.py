"""Covariances with class templates, after xDAWN's spatial filters."""

import torch
from pydantic import Field
from torch import Tensor
from torch.nn import functional

from autotransfer.features.base import Signal, encoders
from autotransfer.features.dense_head import FEWEST_SAMPLES, FixedFeatures
from autotransfer.features.eigen import matrix_log
from autotransfer.features.fourier import identity_like, mean_power
from autotransfer.features.whitening import at_unit_power, strongest_filters

RATE = 64
MAX_BINS = 128
SHRINKAGE = 0.03
# The windows in which an evoked response is sought.
SHORTEST_SECONDS, LONGEST_SECONDS = 0.3, 6


@encoders.register("xdawn")
class Xdawn(FixedFeatures):
    """The matrix logarithm of the covariance of a filtered trial stacked on the filtered class means.

    Each class's filters raise its mean response most above the ongoing signal (Rivet et al. 2009), and the templates
    make the covariance depend on when things happen (Barachant and Congedo 2014). The classes share out `filters`.
    """

    class Options(FixedFeatures.Options):
        filters: int = Field(9, ge=1)

    uses_labels = True
    spatial: Tensor
    templates: Tensor

    def __init__(self, signal: Signal, options: Options) -> None:
        count = options.filters
        super().__init__(signal, options, count * (2 * count + 1))
        self.bins = min(max(2, round(signal.samples / signal.sfreq * RATE)), signal.samples, MAX_BINS)
        self.register_buffer("spatial", torch.eye(count, signal.channels))
        self.register_buffer("templates", torch.eye(count, self.bins))

    def suits(self, classes: int) -> bool:
        seconds = self.signal.samples / self.signal.sfreq
        return classes > 1 and self.bins >= FEWEST_SAMPLES and SHORTEST_SECONDS <= seconds <= LONGEST_SECONDS

    def feature_key(self) -> object:
        return self.bins

    def features(self, x: Tensor) -> Tensor:
        return at_unit_power(functional.adaptive_avg_pool1d(x, self.bins))

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        return features

    def fit_features(self, features: Tensor, label: Tensor) -> None:
        members = functional.one_hot(label.unique(return_inverse=True)[1]).T.to(features)
        means = (members @ features.flatten(1) / members.sum(1, keepdim=True)).view(-1, *features.shape[1:])
        ongoing = (features @ features.mT).mean(0) / self.bins
        filters = strongest_filters(means @ means.mT, ongoing)
        # Every class's best filter, then every class's second best, and so on.
        spatial = filters.transpose(0, 1).flatten(0, 1)[: len(self.spatial)]
        templates = (filters @ means).transpose(0, 1).flatten(0, 1)[: len(self.spatial)]
        self.spatial.zero_()[: len(spatial)] = spatial
        self.templates.zero_()[: len(spatial)] = functional.normalize(templates) * self.bins**0.5

    def feature_vector(self, features: Tensor) -> Tensor:
        stacked = torch.cat([self.templates.expand(len(features), -1, -1), self.spatial @ features], 1)
        covariance = stacked @ stacked.mT / self.bins
        shrunk = covariance + (SHRINKAGE * mean_power(covariance) + 1e-6) * identity_like(covariance)
        logarithm = matrix_log(shrunk, shrunk.shape[-1] * (1 + 1 / SHRINKAGE))
        rows, columns = torch.triu_indices(*covariance.shape[1:], device=features.device)
        return logarithm[:, rows, columns]
