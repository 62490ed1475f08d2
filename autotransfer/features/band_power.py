"""The log power of each channel in each band."""

from itertools import pairwise

import torch
from pydantic import Field
from torch import Tensor

from autotransfer.features.base import Signal, encoders
from autotransfer.features.dense_head import FixedFeatures
from autotransfer.features.fourier import FLOOR, band_edges, bin_power, coefficients, faded
from autotransfer.features.whitening import whitened

# As a share of the trial's mean power, so that a dead channel or a band that was filtered out stays silent.
SILENCE = 1e-4


@encoders.register("band_power")
class BandPower(FixedFeatures):
    """The textbook feature of mental states. With `whiten`, of the trial whitened by its own covariance."""

    class Options(FixedFeatures.Options):
        bands: int = Field(12, ge=1)
        whiten: float | None = Field(None, ge=1e-3)

    def __init__(self, signal: Signal, options: Options) -> None:
        self.edges = band_edges(signal, options.bands)
        super().__init__(signal, options, signal.channels * (len(self.edges) - 1))

    def feature_key(self) -> object:
        return self.edges, self.options.whiten

    def features(self, x: Tensor) -> Tensor:
        x = whitened(x, self.options.whiten) if self.options.whiten else x - x.mean(-1, keepdim=True)
        power = bin_power(coefficients(faded(x)))
        by_band = torch.stack([power[..., low:high].mean(-1) for low, high in pairwise(self.edges)], -1)
        return (by_band + SILENCE * power.mean((1, 2), keepdim=True) + FLOOR).log().flatten(1)

    def reordered(self, features: Tensor, order: list[int]) -> Tensor:
        return features.unflatten(1, (len(order), -1))[:, order].flatten(1)

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        return features if self.options.whiten else features + 2 * gain.log()
