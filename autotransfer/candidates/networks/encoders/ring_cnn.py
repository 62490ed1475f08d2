"""A network that looks for each gesture at every turn of an armband."""

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from autotransfer.features.base import Signal, encoders
from autotransfer.features.dense_head import DenseHead, FixedFeatures, HeadOptions
from autotransfer.features.fourier import FLOOR
from autotransfer.features.ring import is_armband, turns_of
from autotransfer.models.statistics import NAMES, SILENCE, Statistics

SPAN_SECONDS, MOST_SPANS = 0.3, 6
RELATIVE_SIZES, SHAPES = ("slope", "curvature", "late size"), ("crossings", "turns", "near", "far")


@encoders.register("ring_cnn")
class RingCNN(FixedFeatures):
    """Two dense layers over the electrodes' statistics, run at every turn of the ring. Each unit keeps its largest.

    So a turn by whole electrodes changes nothing, and a gesture is learnt from every wearer however they wore the band.
    A window of several spans also gives each electrode's size in each, which is how a sign unfolds.
    """

    class Options(FixedFeatures.Options):
        latent: int = Field(96, ge=2)
        noise: float = Field(0.3, ge=0)

    def __init__(self, signal: Signal, options: Options) -> None:
        spans = min(round(signal.samples / signal.sfreq / SPAN_SECONDS), MOST_SPANS, signal.samples)
        self.spans = spans if spans > 1 else 0
        super().__init__(signal, options, signal.channels * (1 + len(RELATIVE_SIZES) + len(SHAPES) + self.spans))
        self.head = AtEveryTurn(self.width, signal.channels, options)

    def suits(self, classes: int) -> bool:
        return is_armband(self.signal)

    def feature_key(self) -> object:
        return self.spans

    def features(self, x: Tensor) -> Tensor:
        """(trials, channels, values). Only the first value, the log size, changes with the gain."""
        x = x - x.mean(-1, keepdim=True)
        floor = SILENCE * x.abs().mean((1, 2))[:, None] + FLOOR**0.5
        found = dict(zip(NAMES, Statistics(floor, 1, x.shape[1])(x).split(1, -1), strict=True))
        sizes = [found[name] for name in RELATIVE_SIZES]
        if self.spans:
            sizes.append((functional.adaptive_avg_pool1d(x.abs(), self.spans) + floor[..., None]).log())
        return torch.cat([found["size"], torch.cat(sizes, -1) - found["size"], *(found[name] for name in SHAPES)], -1)

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        return features + gain.log() * (torch.arange(features.shape[-1], device=features.device) == 0)


class AtEveryTurn(DenseHead):
    """A dense head whose electrodes share one scale, so that it can be turned around the ring."""

    turns: Tensor

    def __init__(self, width: int, channels: int, options: HeadOptions) -> None:
        super().__init__(width, options)
        self.second = nn.Linear(options.latent, options.latent)
        self.register_buffer("turns", turns_of(channels), persistent=False)

    def calibrate(self, features: Tensor) -> None:
        super().calibrate(self._turned(features).flatten(0, 1))

    def forward(self, features: Tensor) -> Tensor:
        return self.second(self.dense(self._turned(self.standardised(features))).relu()).amax(1).relu()

    def _turned(self, features: Tensor) -> Tensor:
        """(trials, turns, width)"""
        by_electrode = features.unflatten(1, (len(self.turns), -1))
        return by_electrode.index_select(1, self.turns.flatten()).reshape(len(features), len(self.turns), -1)
