"""A trial's Fourier coefficients, their bands, and the covariances made of them."""

import torch
from torch import Tensor
from torch.nn import functional

from autotransfer.features.base import Signal

# Added where a flat trial would otherwise give log 0. Far below the power of any signal, even one in tesla.
FLOOR = 1e-36
# Where the classical bands meet, in Hz, in the order in which a growing bank splits.
BORDERS = (13, 30, 8, 60, 4, 20, 120, 45, 240, 2, 10.5, 16)
MIN_BINS = 3
# The share of the window at each end that fades in or out.
TAPER = 0.125


def coefficients(x: Tensor) -> Tensor:
    """(trials, channels, samples) to (trials, channels, bins, 2), real and imaginary, without the constant term."""
    return torch.view_as_real(torch.fft.rfft(x - x.mean(-1, keepdim=True), norm="ortho")[..., 1:])


def without_mean(x: Tensor) -> Tensor:
    """Each channel less its mean. One that holds still gives exactly 0, not rounding that a scale would blow up."""
    x = x - x[..., :1]
    return x - x.mean(-1, keepdim=True)


def faded(x: Tensor) -> Tensor:
    """The trials with their ends faded, so that slow waves do not leak into the fast bands."""
    time = (torch.arange(x.shape[-1], device=x.device) + 0.5) / x.shape[-1]
    return x * (torch.minimum(time, 1 - time).div(TAPER).clamp(max=1) * torch.pi / 2).sin().square()


def bin_power(spectrum: Tensor) -> Tensor:
    """The squared size of `coefficients`. torch sums slowly over an axis of two."""
    return spectrum[..., 0].square() + spectrum[..., 1].square()


def smoothed_bins(power: Tensor, reach: int) -> Tensor:
    """The mean of the bins within `reach` of each, for (trials, channels, bins)."""
    return functional.avg_pool1d(power, 2 * reach + 1, 1, reach, count_include_pad=False)


def band_bins(signal: Signal) -> slice:
    """The bins of `coefficients` that lie in the signal's band: at least one."""
    bins, cycles = signal.samples // 2, signal.samples / signal.sfreq
    low, high = signal.band or (0, signal.sfreq)
    first = max(0, min(round(low * cycles), bins) - 1)
    return slice(first, min(max(round(high * cycles), first + 1), bins))


def band_edges(signal: Signal, bands: int) -> list[int]:
    """Indices into the bins of `coefficients`; a border's own frequency goes to the band below."""
    inside = band_bins(signal)
    edges = [inside.start, inside.stop]
    for border in BORDERS:
        edge = int(border * signal.samples / signal.sfreq)
        is_apart = all(abs(edge - other) >= MIN_BINS for other in edges)
        if len(edges) <= bands and inside.start < edge < inside.stop and is_apart:
            edges.append(edge)
    return sorted(edges)


def band_covariance(band: Tensor) -> Tensor:
    """(trials, channels, channels) from some bins of `coefficients`: by Parseval, that of the band-passed signal."""
    flat = band.flatten(2)
    return flat @ flat.mT / band.shape[2]


def mean_power(covariance: Tensor) -> Tensor:
    return covariance.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]


def identity_like(covariance: Tensor) -> Tensor:
    return torch.eye(covariance.shape[-1], device=covariance.device, dtype=covariance.dtype)
