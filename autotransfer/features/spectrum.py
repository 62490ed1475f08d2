"""The spectrum of the spatially whitened trial."""

import torch
from pydantic import Field
from torch import Tensor
from torch.nn import functional

from autotransfer.features.base import Signal, encoders
from autotransfer.features.dense_head import FixedFeatures, FourierFeatures
from autotransfer.features.fourier import (
    FLOOR,
    band_bins,
    band_covariance,
    bin_power,
    identity_like,
    mean_power,
    smoothed_bins,
)

MAX_BINS = 512
POWER_BINS = 4


@encoders.register("spectrum")
class Spectrum(FourierFeatures):
    """log x(f)ᴴ C⁻¹ x(f) at each frequency f, with C the trial's own covariance, beside the log of its mean power.

    The first is the sum of the squared canonical correlations between the trial and a sinusoid at f. It does not change
    when the channels are remixed, which is much of how one head differs from the next. With `flatten`, the spectrum's
    slope is divided out first, so that C is not set by the slow waves alone.
    """

    class Options(FixedFeatures.Options):
        focus: bool = True
        flatten: bool = True
        shrinkage: float = Field(0.003, ge=1e-5)

    def __init__(self, signal: Signal, options: Options) -> None:
        self.inside = band_bins(signal)
        bins = self.inside.stop - self.inside.start
        self.pool = -(-bins // MAX_BINS)
        self.whitened_bins = -(-bins // self.pool)
        super().__init__(signal, options, self.whitened_bins + -(-self.whitened_bins // POWER_BINS))

    def feature_key(self) -> object:
        return self.options.flatten, self.options.shrinkage

    def of_spectrum(self, spectrum: Tensor) -> Tensor:
        spectrum = spectrum[:, :, self.inside]
        power = bin_power(spectrum).mean(1, keepdim=True)
        level = power.mean(-1, keepdim=True) + FLOOR
        power, spectrum = power / level, spectrum * level.rsqrt()[..., None]
        if self.options.flatten:
            spectrum = spectrum * (smoothed_bins(power, power.shape[-1] // 32) + 0.01).rsqrt()[..., None]
        covariance = band_covariance(spectrum)
        ridge = self.options.shrinkage * mean_power(covariance) + 1e-12
        root = torch.linalg.cholesky(covariance + ridge * identity_like(covariance))
        whitened = torch.linalg.solve_triangular(root, spectrum.flatten(2), upper=False).view(spectrum.shape)
        share = smoothed_bins(_pooled(bin_power(whitened).mean(1, keepdim=True), self.pool), 1)
        log_power = (_pooled(power, self.pool * POWER_BINS) + 1e-3).log() + level.log()
        return torch.cat([(share + 1e-3).log(), log_power], -1).flatten(1)

    def reordered(self, features: Tensor, order: list[int]) -> Tensor:
        return features

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        is_power = torch.arange(features.shape[1], device=features.device) >= self.whitened_bins
        return features + 2 * gain.log() * is_power


def _pooled(power: Tensor, bins: int) -> Tensor:
    return functional.adaptive_avg_pool1d(power, -(-power.shape[-1] // bins))
