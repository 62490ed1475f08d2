"""Hand-made changes to a trial that leave its class alone. Each has a magnitude from 0 (none) to 1."""

import math
from collections.abc import Callable, Mapping
from numbers import Real

import torch
from torch import Tensor

from autotransfer.candidates.networks.corruptions import delay
from autotransfer.errors import InputError, nearest

# What magnitude 1 means.
STOPPED_SHARE = 0.2
SHIFT_HZ = 2.0
DROPPED_SHARE = 0.5
SHIFTED_SHARE = 0.25
GAIN = 2.0


def fourier_surrogate(x: Tensor, magnitude: float, sfreq: float) -> Tensor:
    """Random phases (Schwabedal et al. 2018), the same on all channels so that their covariance stays."""
    samples = x.shape[-1]
    angle = math.pi * magnitude * _signed(x, 1, samples // 2 + 1)
    # The constant term and the one at half the rate are real.
    angle[..., 0] = angle[..., (samples + 1) // 2 :] = 0
    return torch.fft.irfft(torch.fft.rfft(x) * torch.complex(angle.cos(), angle.sin()), samples)


def band_stop(x: Tensor, magnitude: float, sfreq: float) -> Tensor:
    """One band at a random place is removed from all channels."""
    bins = x.shape[-1] // 2
    width = math.ceil(magnitude * STOPPED_SHARE * bins)
    since = torch.arange(bins + 1, device=x.device) - torch.randint(
        1, bins - width + 2, (len(x), 1, 1), device=x.device
    )
    return torch.fft.irfft(torch.fft.rfft(x) * ((since < 0) | (since >= width)), x.shape[-1])


def frequency_shift(x: Tensor, magnitude: float, sfreq: float) -> Tensor:
    """Every frequency moves by the same random offset: the analytic signal times a complex tone."""
    samples, mean = x.shape[-1], x.mean(-1, keepdim=True)
    angle = 2 * math.pi * magnitude * SHIFT_HZ / sfreq * _signed(x) * torch.arange(samples, device=x.device)
    hilbert = torch.fft.irfft(torch.fft.rfft(x) * -1j, samples)
    return mean + (x - mean) * angle.cos() - hilbert * angle.sin()


def channel_dropout(x: Tensor, magnitude: float, sfreq: float) -> Tensor:
    """Random channels are flat."""
    return torch.where(_signed(x, x.shape[1]).abs() < magnitude * DROPPED_SHARE, x.mean(-1, keepdim=True), x)


def time_shift(x: Tensor, magnitude: float, sfreq: float) -> Tensor:
    return delay(x, (magnitude * SHIFTED_SHARE * x.shape[-1] * _signed(x)).round().long().flatten())


def amplitude_scale(x: Tensor, magnitude: float, sfreq: float) -> Tensor:
    """One random gain for the trial, times one for each channel."""
    return x * GAIN ** (magnitude * (_signed(x) + _signed(x, x.shape[1])))


AUGMENTATIONS: dict[str, Callable[[Tensor, float, float], Tensor]] = {
    change.__name__: change
    for change in (fourier_surrogate, band_stop, frequency_shift, channel_dropout, time_shift, amplitude_scale)
}


def augment(x: Tensor, magnitudes: Mapping[str, float], sfreq: float) -> Tensor:
    """x: (trials, channels, samples). Each augmentation changes its own random half of the trials."""
    for name, magnitude in magnitudes.items():
        half = torch.randperm(len(x), device=x.device)[len(x) // 2 :]
        x = x.index_copy(0, half, AUGMENTATIONS[name](x.index_select(0, half), magnitude, sfreq))
    return x


def check_augmentations(magnitudes: object) -> dict[str, float]:
    """In the order in which they are applied and without those at 0, so that equal recipes are equal configs."""
    if not isinstance(magnitudes, Mapping):
        raise InputError(f"augment is {magnitudes!r}; it should give names and magnitudes, like {{time_shift: 0.5}}.")
    for name, magnitude in magnitudes.items():
        if name not in AUGMENTATIONS:
            raise InputError(f"Unknown augmentation '{name}'. {nearest(name, AUGMENTATIONS)}")
        if isinstance(magnitude, bool) or not isinstance(magnitude, Real) or not 0 <= float(magnitude) <= 1:
            raise InputError(f"augment.{name} is {magnitude!r}; it should be a magnitude from 0 to 1.")
    return {name: float(magnitudes[name]) for name in AUGMENTATIONS if magnitudes.get(name)}


def _signed(x: Tensor, channels: int = 1, samples: int = 1) -> Tensor:
    """Uniform between −1 and 1, (trials, channels, samples)."""
    return x.new_empty(len(x), channels, samples).uniform_(-1, 1)
