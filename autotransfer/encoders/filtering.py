"""Depthwise temporal convolution, which torch's own is slow at for long kernels."""

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn import functional

TOEPLITZ_SAMPLES = 192


def filter_in_time(x: Tensor, kernels: Tensor) -> Tensor:
    """`conv1d(padding="same")` of each x[k] with kernels[k]. x: (filters, rows, samples); kernels: (filters, taps)."""
    samples, taps = x.shape[-1], kernels.shape[-1]
    if samples <= TOEPLITZ_SAMPLES:
        before = samples - 1 - (taps - 1) // 2
        diagonals = functional.pad(kernels, (before, 2 * samples - 1 - taps - before))
        return x @ diagonals.unfold(-1, samples, 1).flip(1).mT
    length = next_fast_len(samples + taps - 1, real=True)
    spectrum = torch.fft.rfft(x, length) * torch.fft.rfft(kernels.flip(-1), length)[:, None]
    return torch.fft.irfft(spectrum, length)[..., taps // 2 : taps // 2 + samples]
