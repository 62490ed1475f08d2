"""The log power of each channel in the classical bands."""

from itertools import pairwise

import torch
from torch import Tensor

from autotransfer.features.base import Signal
from autotransfer.features.fourier import FLOOR, bin_power
from autotransfer.models.decoders.baseline import Baseline, baselines
from autotransfer.trials.dataset import Dataset

EDGES = (1, 4, 8, 13, 30, 45)
# As a share of the trial's mean power, so that a dead channel or a band that was filtered out stays silent.
SILENCE = 1e-7


@baselines.register("band_power")
class BandPower(Baseline):
    """Delta to gamma, from Welch's spectrum as SciPy takes it: Hann windows of a second that overlap by half."""

    title, cheap = "band power", True

    @classmethod
    def suits(cls, data: Dataset) -> bool:
        return data.has_rate and len(_bands(data.signal)) > 1

    def features(self, x: Tensor) -> Tensor:
        length = _segment(self.signal)
        starts = torch.arange(0, x.shape[-1] - length + 1, length - length // 2, device=x.device)
        segments = x[..., starts[:, None] + torch.arange(length, device=x.device)]
        segments = (segments - segments.mean(-1, keepdim=True)) * torch.hann_window(length, device=x.device)
        power = bin_power(torch.view_as_real(torch.fft.rfft(segments))).mean(2)
        by_band = torch.stack([power[..., band].mean(-1) for band in _bands(self.signal)], 1)
        return (by_band + SILENCE * power.mean((1, 2), keepdim=True) + FLOOR).log().flatten(1)


def _segment(signal: Signal) -> int:
    return max(2, min(signal.samples, int(signal.sfreq)))


def _bands(signal: Signal) -> list[slice]:
    """The bins of each band that has any within the signal's own."""
    lowest, highest = signal.band or (0, signal.sfreq / 2)
    frequencies = torch.fft.rfftfreq(_segment(signal), 1 / signal.sfreq, dtype=torch.float64).tolist()
    edges = [sum(frequency < min(max(edge, lowest), highest) - 1e-9 for frequency in frequencies) for edge in EDGES]
    return [slice(low, high) for low, high in pairwise(edges) if high > low]
