"""The textbook features of EMG."""

import torch
from torch import Tensor

from autotransfer.features.fourier import FLOOR
from autotransfer.features.time_domain import crossing_rate
from autotransfer.models.decoders.baseline import Baseline, baselines
from autotransfer.trials.dataset import Dataset

# As a share of the trial's mean absolute value, so that a dead channel stays silent.
SILENCE = 1e-4


@baselines.register("hudgins")
class Hudgins(Baseline):
    """Each channel's log mean absolute value and waveform length, zero crossings and slope sign changes (1993)."""

    title, cheap = "Hudgins' features", True

    @classmethod
    def suits(cls, data: Dataset) -> bool:
        return data.signal.samples >= 8

    def features(self, x: Tensor) -> Tensor:
        slope = x.diff()
        size, length = x.abs().mean(-1), slope.abs().mean(-1)
        silence = SILENCE * size.mean(1, keepdim=True) + FLOOR**0.5
        return torch.cat([(size + silence).log(), (length + silence).log(), crossing_rate(x), crossing_rate(slope)], 1)
