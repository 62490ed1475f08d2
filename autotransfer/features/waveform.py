"""The slow time course of each channel, for responses that are locked to a stimulus."""

from pydantic import Field
from torch import Tensor
from torch.nn import functional

from autotransfer.features.base import Signal, encoders
from autotransfer.features.dense_head import FixedFeatures
from autotransfer.features.whitening import whitened

MAX_BINS = 64


@encoders.register("waveform")
class Waveform(FixedFeatures):
    """Each channel, less its mean, averaged over spans of 1 / `rate` seconds.

    With the dense head's noise this is the regularised discriminant on windowed means that P300 spellers use. With
    `whiten`, the trial is first whitened by its own covariance.
    """

    class Options(FixedFeatures.Options):
        rate: float = Field(32.0, gt=0)
        whiten: float | None = Field(None, ge=1e-3)

    def __init__(self, signal: Signal, options: Options) -> None:
        self.bins = min(max(2, round(signal.samples / signal.sfreq * options.rate)), signal.samples, MAX_BINS)
        super().__init__(signal, options, signal.channels * self.bins)

    def suits(self, classes: int) -> bool:
        """Not where the band holds nothing slow, nor where whitening one channel would only scale it."""
        low = self.signal.band[0] if self.signal.band else 0
        return low < self.options.rate / 4 and not (self.options.whiten and self.signal.channels == 1)

    def feature_key(self) -> object:
        return self.bins, self.options.whiten

    def features(self, x: Tensor) -> Tensor:
        x = whitened(x, self.options.whiten) if self.options.whiten else x - x.mean(-1, keepdim=True)
        return functional.adaptive_avg_pool1d(x, self.bins).flatten(1)

    def reordered(self, features: Tensor, order: list[int]) -> Tensor:
        return features.unflatten(1, (len(order), -1))[:, order].flatten(1)

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        return features if self.options.whiten else features * gain
