"""Hudgins' time-domain features of EMG, and their relatives."""

import torch
from torch import Tensor

from autotransfer.features.base import Signal, encoders
from autotransfer.features.dense_head import FEWEST_SAMPLES, FixedFeatures
from autotransfer.features.fourier import FLOOR, without_mean

SIZES, RATES = 4, 2
# As a share of the trial's mean absolute value, so that a dead channel stays silent.
SILENCE = 0.02


@encoders.register("time_domain")
class TimeDomain(FixedFeatures):
    """Six values a channel: four sizes, as logarithms, and two rates.

    The mean absolute value, the waveform length, and the rates of zero crossings and of slope sign changes are those of
    Hudgins et al. (1993). The root mean square and the mean absolute second difference add the shape of the amplitude
    distribution and of the spectrum.
    """

    def __init__(self, signal: Signal, options: FixedFeatures.Options) -> None:
        super().__init__(signal, options, (SIZES + RATES) * signal.channels)

    def suits(self, classes: int) -> bool:
        return self.signal.samples >= FEWEST_SAMPLES

    def feature_key(self) -> None:
        return None

    def features(self, x: Tensor) -> Tensor:
        x = without_mean(x)
        slope = x.diff()
        sizes = [
            mean_over_time(x.abs()),
            mean_over_time(slope.abs()),
            mean_over_time(slope.diff().abs()),
            (mean_over_time(x.square()) + FLOOR).sqrt(),
        ]
        silence = SILENCE * sizes[0].mean(1, keepdim=True) + FLOOR**0.5
        return torch.cat([*((size + silence).log() for size in sizes), crossing_rate(x), crossing_rate(slope)], 1)

    def reordered(self, features: Tensor, order: list[int]) -> Tensor:
        return features.unflatten(1, (-1, len(order)))[..., order].flatten(1)

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        is_size = torch.arange(features.shape[1], device=features.device) < SIZES * self.signal.channels
        return features + gain.log() * is_size


def crossing_rate(x: Tensor) -> Tensor:
    """The share of steps at which each channel changes its sign."""
    sign = x.detach().sign()
    return mean_over_time((sign[..., 1:] * sign[..., :-1] < 0).to(x.dtype))


def mean_over_time(x: Tensor) -> Tensor:
    """0 where a very short trial leaves no sample."""
    return x.sum(-1) / max(1, x.shape[-1])
