"""Where a trial has its power: on which channel, in which band and when."""

from itertools import pairwise

import torch
from pydantic import Field
from torch import Tensor
from torch.nn import functional

from autotransfer.features.base import Signal, encoders
from autotransfer.features.dense_head import FixedFeatures
from autotransfer.features.fourier import band_edges, bin_power, coefficients, identity_like
from autotransfer.features.whitening import at_unit_power

# As a share of the mean power, so that a dead channel or a band that was filtered out stays silent.
SILENCE = 0.01


@encoders.register("power_map")
class PowerMap(FixedFeatures):
    """The log power of each channel of (C + shrinkage · I)⁻¹ x, by band and by span of time.

    x is the trial at unit power and C its own covariance. The inverse takes from a channel what it shares with the
    others, as a surface Laplacian does, but needs no electrode positions. The features grow with the channels where a
    covariance grows with their square, so dense montages need fewer trials.
    """

    class Options(FixedFeatures.Options):
        noise: float = Field(2.0, ge=0)
        focus: bool = True
        bands: int = Field(8, ge=1)
        spans: int = Field(3, ge=1)
        shrinkage: float = Field(3.0, ge=1e-3)

    def __init__(self, signal: Signal, options: Options) -> None:
        self.edges = band_edges(signal, options.bands)
        self.spans = min(options.spans, signal.samples)
        super().__init__(signal, options, signal.channels * (len(self.edges) - 1 + self.spans))

    def feature_key(self) -> object:
        return self.edges, self.spans, self.options.shrinkage

    def features(self, x: Tensor) -> Tensor:
        x = at_unit_power(x)
        covariance = x @ x.mT / x.shape[-1]
        local = torch.linalg.inv(covariance + self.options.shrinkage * identity_like(covariance)) @ x
        spectrum = bin_power(coefficients(local))
        by_band = torch.stack([spectrum[..., low:high].mean(-1) for low, high in pairwise(self.edges)], -1)
        power = torch.cat([by_band, functional.adaptive_avg_pool1d(local.square(), self.spans)], -1)
        return (power + SILENCE * spectrum.mean((1, 2), keepdim=True) + 1e-12).log().flatten(1)

    def reordered(self, features: Tensor, order: list[int]) -> Tensor:
        return features.unflatten(1, (len(order), -1))[:, order].flatten(1)

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        return features
