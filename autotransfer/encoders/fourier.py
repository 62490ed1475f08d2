"""A trial's Fourier coefficients, and the covariances made of them."""

import torch
from torch import Tensor

# Added where a flat trial would otherwise give log 0. Far below the power of any signal, even one in tesla.
FLOOR = 1e-36


def coefficients(x: Tensor) -> Tensor:
    """(trials, channels, samples) to (trials, channels, bins, 2), real and imaginary, without the constant term."""
    return torch.view_as_real(torch.fft.rfft(x - x.mean(-1, keepdim=True), norm="ortho")[..., 1:])


def band_covariance(band: Tensor) -> Tensor:
    """(trials, channels, channels) from some bins of `coefficients`: by Parseval, that of the band-passed signal."""
    flat = band.flatten(2)
    return flat @ flat.mT / band.shape[2]


def mean_power(covariance: Tensor) -> Tensor:
    return covariance.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]


def identity_like(covariance: Tensor) -> Tensor:
    return torch.eye(covariance.shape[-1], device=covariance.device, dtype=covariance.dtype)
