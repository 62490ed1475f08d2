"""The Fourier transform as matrix products. ONNX's own is slow and inexact unless the length is a power of two."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

# Up to this length one product is fastest. A length with a larger prime factor than the second takes a detour.
ONE_PRODUCT, LARGEST_FACTOR = 256, 1024


def of_real(x: Tensor, dims: Sequence[int], norm: int, onesided: bool) -> Any:
    if len(dims) > 1:
        return of_complex(of_real(x, dims[-1:], norm, onesided), dims[:-1], norm, True)
    length = x.shape[dims[0]]
    bins = length // 2 + 1 if onesided else length
    spectrum = _transform(x.transpose(dims[0], -1)[..., None], length, bins, 2, -1, length ** (-norm / 2))
    return torch.view_as_complex(spectrum.contiguous()).transpose(dims[0], -1)


def of_complex(x: Tensor, dims: Sequence[int], norm: int, forward: bool) -> Tensor:
    for dim in dims:
        length, parts = x.shape[dim], torch.view_as_real(x.resolve_conj().transpose(dim, -1))
        spectrum = _transform(parts, length, length, 2, -1 if forward else 1, length ** (-norm / 2))
        x = torch.view_as_complex(spectrum.contiguous()).transpose(dim, -1)
    return x


def to_real(x: Tensor, dims: Sequence[int], norm: int, length: int) -> Tensor:
    x = of_complex(x, dims[:-1], norm, False)
    parts = torch.view_as_real(x.resolve_conj().transpose(dims[-1], -1))
    bins = torch.arange(parts.shape[-2])
    mirrored = 1 + ((bins > 0) & (2 * bins < length))  # these stand for their negative frequency too
    signal = _transform(parts * mirrored[:, None].to(parts.dtype), length, length, 1, 1, length ** (-norm / 2))
    return signal[..., 0].transpose(dims[-1], -1)


def _transform(x: Tensor, length: int, bins: int, parts: int, sign: int, scale: float) -> Tensor:
    """The first `bins` of scale · Σ x[n] exp(sign · 2πi · nk / length), as (..., bins, parts).

    x: (..., samples, 1 or 2), with real and imaginary parts last. One part is the real one.
    """
    *leading, samples, given = x.shape
    outer = max(factor for factor in range(1, math.isqrt(length) + 1) if length % factor == 0)
    inner = length // outer
    if length <= ONE_PRODUCT or (outer == 1 and length <= LARGEST_FACTOR):
        turns = torch.arange(samples)[:, None] * torch.arange(bins)
        matrix = scale * _rotations(turns, sign, length)[..., :given, :parts].transpose(1, 2)
        return (x.flatten(-2) @ matrix.reshape(samples * given, -1).to(x.dtype)).unflatten(-1, (bins, parts))
    if inner > LARGEST_FACTOR:
        return scale * _by_convolution(x, length, bins, sign)[..., :parts]
    # Cooley and Tukey's split, with n = a · inner + b and k = c + d · outer. The twiddles are in the second product.
    rows = -(-samples // inner)
    if rows * inner > samples:
        x = functional.pad(x, (0, 0, 0, rows * inner - samples))
    a, b, c, d = (torch.arange(count) for count in (rows, inner, outer, -(-bins // outer)))
    first = _rotations(c[:, None] * a, sign, outer)[..., :given, :].permute(0, 3, 1, 2).reshape(2 * outer, -1)
    second = scale * _rotations((c[:, None, None] + d * outer) * b[:, None], sign, length)[..., :parts]
    x = x.reshape(-1, rows, inner, given).transpose(2, 3).flatten(1, 2)
    x = (first.to(x.dtype) @ x).unflatten(1, (outer, 2)).flatten(2).transpose(0, 1)
    x = x @ second.permute(0, 3, 1, 2, 4).reshape(outer, 2 * inner, -1).to(x.dtype)
    return x.unflatten(2, (-1, parts)).permute(1, 2, 0, 3).reshape(*leading, -1, parts)[..., :bins, :]


def _rotations(turns: Tensor, sign: int, length: int) -> Tensor:
    """(..., 2, 2): what a row of a real and an imaginary part is multiplied by, to turn it by `turns` / `length`."""
    angle = (turns % length).double() * (sign * 2 * math.pi / length)
    return torch.stack([angle.cos(), angle.sin(), -angle.sin(), angle.cos()], -1).unflatten(-1, (2, 2))


def _by_convolution(x: Tensor, length: int, bins: int, sign: int) -> Tensor:
    """Bluestein's algorithm: nk = (n² + k² − (k − n)²) / 2 makes the transform a convolution of any longer length."""
    samples, size = x.shape[-2], 2 ** math.ceil(math.log2(x.shape[-2] + bins))
    lags = torch.arange(size)
    lags = torch.where(lags < bins, lags, size - lags)

    def chirp(n: Tensor, sign: int = sign) -> Tensor:
        return torch.polar(torch.ones(()).double(), (n * n % (2 * length)).double() * (sign * math.pi / length))

    dtype = x.dtype.to_complex()
    z = torch.view_as_complex(functional.pad(x, (0, 2 - x.shape[-1])).contiguous())
    spectrum = torch.fft.fft(z * chirp(torch.arange(samples)).to(dtype), size)
    smeared = torch.fft.ifft(spectrum * torch.fft.fft(chirp(lags, -sign)).to(dtype))
    return torch.view_as_real(smeared[..., :bins] * chirp(torch.arange(bins)).to(dtype))
