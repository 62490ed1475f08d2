"""The textbook features of EMG."""

import torch
from torch import Tensor

from autotransfer.features.fourier import FLOOR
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
        return torch.cat([(size + silence).log(), (length + silence).log(), _crossings(x), _crossings(slope)], 1)


def _crossings(x: Tensor) -> Tensor:
    sign = x.detach().sign()
    return (sign[..., 1:] * sign[..., :-1] < 0).to(x.dtype).mean(-1)
