"""Depthwise temporal convolution, which torch's own is slow at for long kernels."""

from collections.abc import Iterator
from typing import Any

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.autograd.function import once_differentiable

BLOCK = 32
# With a longer kernel or fewer trials, the FFT is faster than the banded product.
MAX_BANDED_TAPS = 160
MIN_BANDED_TRIALS = 8


def filter_in_time(x: Tensor, kernels: Tensor) -> Tensor:
    """`conv1d(padding="same")` of x[k] with kernels[k]. x: (filters, samples, trials); kernels: (filters, taps)."""
    (_, samples, trials), taps = x.shape, kernels.shape[1]
    if taps <= MAX_BANDED_TAPS and trials >= MIN_BANDED_TRIALS:
        return BandedProduct.apply(x, kernels)
    length = next_fast_len(samples + taps - 1, real=True)
    spectrum = torch.fft.rfft(x.mT, length) * torch.fft.rfft(kernels.flip(-1), length)[:, None]
    return torch.fft.irfft(spectrum, length)[..., taps // 2 : taps // 2 + samples].mT.contiguous()


class BandedProduct(torch.autograd.Function):
    """The product with a Toeplitz matrix, a block of rows at a time, so that most of its zeros are skipped.

    x is read in place whether its samples or its trials lie together in memory. The result has its trials together.
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor, kernels: Tensor) -> Tensor:
        ctx.save_for_backward(x, kernels)
        band, before = _band(kernels), (kernels.shape[1] - 1) // 2
        blocks = _blocks(x.shape[1], kernels.shape[1], before)
        return torch.cat([torch.bmm(band[part], x[:, window]) for _, window, part in blocks], 1)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor | None]:
        x, kernels = ctx.saved_tensors
        samples, taps = x.shape[1], kernels.shape[1]
        of_x = of_kernels = None
        if ctx.needs_input_grad[0]:
            band = _band(kernels.flip(1))
            pairs = [(band[part], gradient[:, window]) for _, window, part in _blocks(samples, taps, taps // 2)]
            if x.stride(1) == 1:
                of_x = torch.cat([torch.bmm(values.mT, weights.mT) for weights, values in pairs], 2).mT
            else:
                of_x = torch.cat([torch.bmm(weights, values) for weights, values in pairs], 1)
        if ctx.needs_input_grad[1]:
            of_band = x.new_zeros(len(x), BLOCK, BLOCK + taps - 1)
            for rows, window, part in _blocks(samples, taps, (taps - 1) // 2):
                of_band[part].add_(torch.bmm(gradient[:, rows], x[:, window].mT))
            of_kernels = _diagonals(of_band).sum(1)
        return of_x, of_kernels


def _band(kernels: Tensor) -> Tensor:
    """BLOCK rows of each Toeplitz matrix, without the columns that are all zero."""
    band = kernels.new_zeros(len(kernels), BLOCK, BLOCK + kernels.shape[1] - 1)
    _diagonals(band).copy_(kernels[:, None])
    return band


def _diagonals(band: Tensor) -> Tensor:
    """A view (filters, BLOCK, taps) of where each row holds the kernel."""
    filters, _, width = band.shape
    return band.as_strided((filters, BLOCK, width - BLOCK + 1), (BLOCK * width, width + 1, 1))


def _blocks(samples: int, taps: int, before: int) -> Iterator[tuple[slice, slice, tuple[slice, slice, slice]]]:
    """Each block's samples, those it depends on, and the part of the band that joins them inside the trial."""
    for start in range(0, samples, BLOCK):
        stop, origin = min(start + BLOCK, samples), start - before
        first, last = max(origin, 0), min(stop - before + taps - 1, samples)
        part = slice(None), slice(stop - start), slice(first - origin, last - origin)
        yield slice(start, stop), slice(first, last), part
