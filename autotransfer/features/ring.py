"""What an armband's signal says however it is turned, and whichever way round it is worn."""

import torch
from torch import Tensor

from autotransfer.features.base import Signal, encoders
from autotransfer.features.dense_head import FEWEST_SAMPLES, FixedFeatures
from autotransfer.features.fourier import FLOOR
from autotransfer.features.time_domain import SILENCE

FEWEST_CHANNELS, MOST_CHANNELS = 6, 16
# An electrode is compared with this many that follow it on the ring, and weighs by this power of its amplitude.
NEIGHBOURS, FOCUS = 4, 2.0
PROFILES = 6


def is_armband(signal: Signal) -> bool:
    """Whether the signal could come from a ring of electrodes on muscles."""
    is_muscle = signal.sfreq >= 190 and (signal.band or (0, 100))[1] >= 80
    return is_muscle and FEWEST_CHANNELS <= signal.channels <= MOST_CHANNELS and signal.samples >= FEWEST_SAMPLES


def turns_of(channels: int) -> Tensor:
    """(channels, channels): the electrodes in their order around the ring, starting from each."""
    return (torch.arange(channels)[:, None] + torch.arange(channels)) % channels


@encoders.register("ring")
class Ring(FixedFeatures):
    """The muscles' activity around a ring of electrodes, as seen from the most active ones.

    For each distance along the ring: the amplitude, the pitch and the likeness to its neighbours of the electrodes that
    far from the active ones. Both directions are added, so that a band worn upside down gives the same.
    """

    ahead: Tensor

    def __init__(self, signal: Signal, options: FixedFeatures.Options) -> None:
        channels, distances = signal.channels, signal.channels // 2 + 1
        super().__init__(signal, options, 3 * PROFILES * distances + channels)
        self.register_buffer("ahead", turns_of(channels), persistent=False)

    def suits(self, classes: int) -> bool:
        return is_armband(self.signal)

    def feature_key(self) -> None:
        return None

    def features(self, x: Tensor) -> Tensor:
        x = x - x.mean(-1, keepdim=True)
        channels, size = x.shape[1], x.abs().mean(-1)
        silence = SILENCE * size.mean(1, keepdim=True) + FLOOR**0.5
        level = (size + silence).log()
        unit = x / (size + silence)[..., None]
        pitch = (unit.diff().abs().mean(-1) + SILENCE).log()
        unit = unit * (unit.square().sum(-1, keepdim=True) + 1e-6).rsqrt()
        likeness = [(unit * unit.roll(step, 1)).sum(-1) for step in range(1, NEIGHBOURS + 1)]
        likeness = [each + each.roll(-step, 1) for step, each in enumerate(likeness, 1)]
        relative = level - level.mean(1, keepdim=True)
        # (trials, profiles, electrode, distance)
        around = torch.stack([relative, pitch, *likeness], 1)[:, :, self.ahead]
        weights = torch.stack([FOCUS * relative, -FOCUS * relative], 1).softmax(-1)
        seen = torch.einsum("twe,tped->twpd", weights, around)
        spread = ((around - around[..., :1]).square().mean(2) + around[..., 0].mean(2, keepdim=True))[:, None]
        seen = torch.cat([seen, spread], 1)
        both_ways = (seen + seen.flip(-1).roll(1, -1))[..., : channels // 2 + 1]
        return torch.cat([level.sort().values, both_ways.flatten(1)], 1)

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        return features + gain.log() * (torch.arange(features.shape[1], device=features.device) < self.signal.channels)
