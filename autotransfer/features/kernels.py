"""Random convolution kernels, which find shapes in any signal."""

import numpy as np
import torch
from pydantic import Field
from torch import Tensor
from torch.nn import functional

from autotransfer.features.base import Signal, encoders
from autotransfer.features.dense_head import FEWEST_SAMPLES, FixedFeatures
from autotransfer.features.fourier import FLOOR, without_mean

TAPS, DILATIONS, MIXED_CHANNELS = 9, 6, 3
# A longer window is read at this many places.
PLACES = 128


@encoders.register("kernels")
class Kernels(FixedFeatures):
    """The size, the skew and the peak of the responses to random dilated kernels, after ROCKET (Dempster et al. 2020).

    Each kernel reads a few channels, each at unit variance, so their units do not matter. ROCKET's thresholds come from
    the training trials; these features need none, so they are computed once for every fold.
    """

    class Options(FixedFeatures.Options):
        kernels: int = Field(20, ge=1, le=1000)

    mixing: Tensor
    taps: Tensor

    def __init__(self, signal: Signal, options: Options) -> None:
        length = min(TAPS, signal.samples)
        widest = max(1, (signal.samples - 1) // (2 * max(1, length - 1)))
        self.dilations = np.unique(np.geomspace(1, widest, DILATIONS).astype(int)).tolist()
        shape, rng = (len(self.dilations), options.kernels), np.random.default_rng(0)
        super().__init__(signal, options, 3 * shape[0] * shape[1])
        read = rng.permuted(np.arange(signal.channels) < rng.integers(1, MIXED_CHANNELS + 1, (*shape, 1)), axis=2)
        taps = rng.normal(size=(*shape, 1, length))
        self.register_buffer("mixing", torch.tensor(read * rng.choice([-1, 1], read.shape)).float())
        self.register_buffer("taps", torch.tensor(taps - taps.mean(-1, keepdims=True)).float())

    def suits(self, classes: int) -> bool:
        return self.signal.samples >= 2 * FEWEST_SAMPLES

    def feature_key(self) -> object:
        return self.options.kernels

    def features(self, x: Tensor) -> Tensor:
        x = without_mean(x)
        x = x / (x.square().mean(-1, keepdim=True) + FLOOR).sqrt()
        stride, found = -(-x.shape[-1] // PLACES), []
        for mixing, taps, dilation in zip(self.mixing, self.taps, self.dilations, strict=True):
            response = functional.conv1d(mixing @ x, taps, stride=stride, dilation=dilation, groups=len(taps))
            size = response.abs()
            mean = size.mean(-1) + 0.01
            found += [mean.log(), (response * size).mean(-1) / mean.square(), (size.amax(-1) / mean + 1).log()]
        return torch.cat(found, 1)

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        return features
