"""Each channel's spectrum on its own scale, for sensors of any kind and unit."""

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from autotransfer.features.base import Signal, encoders
from autotransfer.features.dense_head import FEWEST_SAMPLES, OwnScaleFeatures
from autotransfer.features.fourier import FLOOR, band_bins, bin_power, coefficients, faded, without_mean

MAX_FEATURES = 1000


@encoders.register("channel_spectra")
class ChannelSpectra(OwnScaleFeatures):
    """The amplitude of each channel in up to `bands` bands, which widen with the square root of the frequency.

    They follow from the window, not from the brain's rhythms, so they serve a gait at 1 Hz as well as a muscle at 100.
    """

    class Options(OwnScaleFeatures.Options):
        bands: int = Field(24, ge=1)

    pooling: Tensor

    def __init__(self, signal: Signal, options: Options) -> None:
        inside, count = band_bins(signal), min(options.bands, max(2, MAX_FEATURES // signal.channels))
        self.edges = np.unique((np.linspace(inside.start**0.5, inside.stop**0.5, count + 1) ** 2).round()).tolist()
        super().__init__(signal, options, 0, len(self.edges) - 1)
        place, edges = torch.arange(signal.samples // 2)[:, None], torch.tensor(self.edges)
        self.register_buffer("pooling", ((edges[:-1] <= place) & (place < edges[1:])).float(), persistent=False)

    def suits(self, classes: int) -> bool:
        return self.signal.samples >= FEWEST_SAMPLES

    def feature_key(self) -> object:
        return self.edges

    def features(self, x: Tensor) -> Tensor:
        power = bin_power(coefficients(faded(without_mean(x))))
        return (power @ self.pooling.to(x.dtype) + FLOOR).sqrt()
