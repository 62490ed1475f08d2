"""The level and the spread of each channel over the window and its parts, for any signal."""

import torch
from pydantic import Field
from torch import Tensor

from autotransfer.features.base import Signal, encoders
from autotransfer.features.dense_head import FEWEST_SAMPLES, OwnScaleFeatures
from autotransfer.features.fourier import without_mean

QUANTILES = (0.1, 0.5, 0.9)
# The quantiles of a longer span are taken from this many of its samples, since sorting is slow.
SORTED_SAMPLES = 48
MAX_FEATURES = 1500


@encoders.register("quantiles")
class Quantiles(OwnScaleFeatures):
    """Quantiles over the window, its halves, its quarters and so on, as in QUANT (Dempster et al. 2024).

    Each span also gives its trend, and the mean sizes of its deviations, slopes and bends. Unlike the features of
    rhythms they keep the level, which is the signal of a thermometer or an oximeter. A very short window, such as a
    list of band powers, is kept as it is.
    """

    class Options(OwnScaleFeatures.Options):
        depth: int = Field(2, ge=1, le=6)

    def __init__(self, signal: Signal, options: Options) -> None:
        depths = [
            depth
            for depth in range(options.depth)
            if not depth or (signal.samples >> depth >= 4 and 7 * signal.channels << depth + 1 <= MAX_FEATURES)
        ]
        self.parts = [2**depth for depth in depths]
        self.is_list = signal.samples < FEWEST_SAMPLES
        spans = sum(self.parts)
        super().__init__(signal, options, 4 * spans + self.is_list * (2 * signal.samples), 3 * spans)

    def feature_key(self) -> object:
        return self.parts

    def features(self, x: Tensor) -> Tensor:
        levels, sizes = [x, without_mean(x)] if self.is_list else [], []
        for parts in self.parts:
            length = x.shape[-1] // parts
            spans = x[..., x.shape[-1] - parts * length :].unflatten(-1, (parts, length))
            ordered = spans[..., :: -(-length // SORTED_SAMPLES)].sort().values
            levels += [ordered[..., round(share * (ordered.shape[-1] - 1))] for share in QUANTILES]
            centred, slope = without_mean(spans), spans.diff()
            levels.append(centred @ torch.linspace(-1, 1, length, device=x.device, dtype=x.dtype) / length)
            sizes += [each.abs().sum(-1) / length for each in (centred, slope, slope.diff())]
        return torch.cat([*levels, *sizes], -1)
