"""Torch's operators that ONNX lacks, written with those that it has. Each takes the operator's own arguments."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from autotransfer.export import fourier, matrices


def _product_plus(bias: Tensor, left: Tensor, right: Tensor, beta: float = 1, alpha: float = 1) -> Tensor:
    product = left @ right if alpha == 1 else left @ right * alpha
    return product + (bias if beta == 1 else bias * beta) if beta else product


def _batch_norm(x: Tensor, weight: Any, bias: Any, mean: Any, variance: Any, training: bool, *rest: Any) -> Any:
    if training:
        return NotImplemented
    scale = (variance + rest[1]).rsqrt() * (1 if weight is None else weight)
    shift, shape = (0 if bias is None else bias) - mean * scale, (-1, *[1] * (x.dim() - 2))
    return x * scale.view(shape) + shift.view(shape)


def _variance(x: Tensor, dim: Any = None, correction: float | None = None, keepdim: bool = False) -> Tensor:
    total = (x - x.mean(dim, keepdim=True)).square().sum(dim, keepdim=keepdim)
    return total / (x.numel() // total.numel() - (1 if correction is None else correction))


def _norm(x: Tensor, order: float = 2, dim: Any = None, keepdim: bool = False, **_: Any) -> Any:
    if order == 2:
        return x.square().sum(dim, keepdim).sqrt()
    return x.abs().pow(order).sum(dim, keepdim).pow(1 / order) if 0 < order < math.inf else NotImplemented


def _extreme(reduce: Any, find: Any) -> Callable[..., Any]:
    def extreme(x: Tensor, dim: int | None = None, keepdim: bool = False) -> Any:
        return reduce(x) if dim is None else (reduce(x, dim, keepdim), find(x, dim, keepdim))

    return extreme


def _kth(x: Tensor, k: int, dim: int = -1, keepdim: bool = False) -> tuple[Tensor, ...]:
    return tuple(part.narrow(dim, k - 1, 1) if keepdim else part.select(dim, k - 1) for part in x.sort(dim))


def _median(x: Tensor, dim: int | None = None, keepdim: bool = False) -> Any:
    return _median(x.flatten(), 0)[0] if dim is None else _kth(x, (x.shape[dim] + 1) // 2, dim, keepdim)


def _logsumexp(x: Tensor, dim: list[int], keepdim: bool = False) -> Tensor:
    return (x - x.amax(dim, True)).exp().sum(dim, keepdim).log() + x.amax(dim, keepdim)


def _adaptive_mean(x: Tensor, sizes: Sequence[int]) -> Tensor:
    for dim, size in enumerate(sizes, -len(sizes)):
        x = x.transpose(dim, -1)
        if x.shape[-1] % size:
            starts, length = torch.arange(size), x.shape[-1]
            places = torch.arange(length)[:, None]
            inside = (places >= starts * length // size) & (places < -(-(starts + 1) * length // size))
            x = x @ (inside.to(x.dtype) / inside.sum(0))
        elif size < x.shape[-1]:
            x = x.unflatten(-1, (size, -1)).mean(-1)
        x = x.transpose(dim, -1)
    return x


def _index(x: Tensor, indices: Sequence[Tensor | None]) -> Tensor:
    """Indexing by several tensors, as one look-up in the axes that they index."""
    axes: list[int] = []
    given: list[Tensor] = []
    axis = 0
    for index in indices:
        parts = () if index is None else index.nonzero().unbind(1) if index.dtype == torch.bool else (index,)
        axes += range(axis, axis + len(parts))
        given += parts
        axis += len(parts) or 1
    flat = given[0] if len(given) == 1 else given[0] % x.shape[axes[0]]
    for axis, index in zip(axes[1:], given[1:], strict=True):
        flat = flat * x.shape[axis] + index % x.shape[axis]
    first = axes[0] if axes[-1] - axes[0] < len(axes) else 0
    x = x.movedim(axes, list(range(first, first + len(axes)))).flatten(first, first + len(axes) - 1)
    found = torch.ops.aten.index(x, [*[None] * first, flat.flatten()])
    return found.reshape(*x.shape[:first], *flat.shape, *x.shape[first + 1 :])


def _triangle(keep: Any) -> Callable[..., Tensor]:
    return lambda x, diagonal=0: x.where(keep(torch.ones(x.shape[-2:], dtype=torch.bool), diagonal), 0)


def _roll(x: Tensor, shifts: Sequence[int], dims: Sequence[int] = ()) -> Tensor:
    if not dims:
        return _roll(x.flatten(), shifts, [0]).view(x.shape)
    for shift, dim in zip(shifts, dims, strict=True):
        x = x.index_select(dim, torch.arange(x.shape[dim]).roll(shift))
    return x


def _on_booleans(operator: Any) -> Callable[..., Any]:
    return lambda x, *others: operator(x, *others) if x.dtype == torch.bool else NotImplemented


STAND_INS: dict[str, Callable[..., Any]] = {
    "square": lambda x: x * x,
    "rsqrt": lambda x: x.sqrt().reciprocal(),
    "rsub": lambda x, other, alpha=1: torch.add(-alpha * x, other),
    "log1p": lambda x: (x.double() + 1).log().to(x.dtype),
    "expm1": lambda x: (x.double().exp() - 1).to(x.dtype),
    "log2": lambda x: x.log() / math.log(2),
    "log10": lambda x: x.log() / math.log(10),
    "asinh": lambda x: (x.double().abs() + (x.double().square() + 1).sqrt()).log().to(x.dtype) * x.sign(),
    "lerp": lambda start, end, weight: start + (end - start) * weight,
    "remainder": lambda x, by: x - torch.div(x, by, rounding_mode="floor") * by,
    "floor_divide": lambda x, by: torch.div(x, by, rounding_mode="floor"),
    "clamp_min": lambda x, least: x.clamp(min=least),
    "clamp_max": lambda x, most: x.clamp(max=most),
    "masked_fill": lambda x, mask, value: torch.where(mask, value, x),
    "ne": lambda x, other: (x == other).logical_not(),
    "isnan": lambda x: (x == x).logical_not(),
    "isinf": lambda x: x.abs() == math.inf,
    "bitwise_not": _on_booleans(torch.logical_not),
    "bitwise_and": _on_booleans(torch.logical_and),
    "bitwise_or": _on_booleans(torch.logical_or),
    "bitwise_xor": _on_booleans(torch.logical_xor),
    "any": lambda x, dim=None, keepdim=False: x.bool().sum(dim, keepdim) > 0,
    "all": lambda x, dim=None, keepdim=False: x.logical_not().sum(dim, keepdim) == 0,
    "max": _extreme(torch.amax, torch.argmax),
    "min": _extreme(torch.amin, torch.argmin),
    "kthvalue": _kth,
    "median": _median,
    "var": _variance,
    "std": lambda *given, **named: _variance(*given, **named).sqrt(),
    "linalg_vector_norm": _norm,
    "cdist": lambda x, y, p=2, *_: _norm(x[..., None, :] - y[..., None, :, :], p, -1),
    "logsumexp": _logsumexp,
    "addmm": _product_plus,
    "baddbmm": _product_plus,
    "linear": lambda x, weight, bias=None: x @ weight.mT if bias is None else x @ weight.mT + bias,
    "batch_norm": _batch_norm,
    "adaptive_avg_pool1d": _adaptive_mean,
    "adaptive_avg_pool2d": _adaptive_mean,
    "stack": lambda parts, dim=0: torch.cat([part.unsqueeze(dim) for part in parts], dim),
    "index": _index,
    "take": lambda x, index: _index(x.flatten(), [index]),
    "embedding": lambda table, index, *_: _index(table, [index]),
    "one_hot": lambda x, count=-1: (x[..., None] == torch.arange(count)).long() if count > 0 else NotImplemented,
    "roll": _roll,
    "tril": _triangle(torch.tril),
    "triu": _triangle(torch.triu),
    "_fft_r2c": fourier.of_real,
    "_fft_c2c": fourier.of_complex,
    "_fft_c2r": fourier.to_real,
    "complex": lambda real, imaginary: torch.view_as_complex(torch.stack(torch.broadcast_tensors(real, imaginary), -1)),
    "linalg_cholesky_ex": lambda x, upper=False, **_: (matrices.cholesky(x, upper), _no_error(x)),
    "linalg_solve_triangular": matrices.solve_triangular,
    "cholesky_solve": lambda b, root, upper=False: matrices.cholesky_inverse(root, upper) @ b,
    "cholesky_inverse": matrices.cholesky_inverse,
    "linalg_inv": matrices.inverse,
    "linalg_solve": matrices.solve,
    "_linalg_eigh": lambda x, *_: matrices.eigh(x),
}


def _no_error(x: Tensor) -> Tensor:
    return torch.zeros(x.shape[:-2], dtype=torch.int32)


def on_complex(name: str, operator: Any, *given: Any, **named: Any) -> Any:
    """An operator on complex tensors, from its results on their real and imaginary parts."""
    x, *others = given
    if name == "abs":
        return (x.real.square() + x.imag.square()).sqrt()
    if name in ("mul", "div") and x.is_complex() and not (x.is_conj() or _is_complex(others[0])):
        factor = others[0][..., None] if isinstance(others[0], Tensor) else others[0]
        return torch.view_as_complex(getattr(torch, name)(torch.view_as_real(x), factor).contiguous())
    if name in ("mul", "matmul", "mm", "bmm"):
        product, (a, b), (c, d) = getattr(torch, name), _parts(x), _parts(others[0])
        return torch.complex(product(a, c) - product(b, d), product(a, d) + product(b, c))
    if name in ("add", "sub"):
        pairs = zip(_parts(x), _parts(others[0]), strict=True)
        return torch.complex(*(getattr(torch, name)(*pair, **named) for pair in pairs))
    if name in ("cat", "stack"):
        return torch.complex(*(operator(list(parts), *others) for parts in zip(*map(_parts, x), strict=True)))
    if name == "_to_copy":
        dtype = named.get("dtype") or x.dtype
        return (
            torch.complex(*(part.to(dtype.to_real()) for part in _parts(x))) if dtype.is_complex else x.real.to(dtype)
        )
    if name in ("clone", "sum", "mean", "flip", "roll", "index", "index_select", "gather", "constant_pad_nd"):
        return torch.complex(*(operator(part, *others, **named) for part in _parts(x)))
    return NotImplemented


def _is_complex(x: Any) -> bool:
    return x.is_complex() if isinstance(x, Tensor) else isinstance(x, complex)


def _parts(x: Any) -> tuple[Tensor, Tensor]:
    x = torch.as_tensor(x)
    if not x.is_complex():
        return x, torch.zeros(x.shape, dtype=x.dtype)
    real, imaginary = torch.view_as_real(x.conj() if x.is_conj() else x).unbind(-1)
    return real, -imaginary if x.is_conj() else imaginary
