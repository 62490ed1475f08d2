"""Torch's operators that ONNX has too. Each translation takes the memory, torch's result, and torch's arguments."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from autotransfer.export.memory import Memory, numpy_type

Translation = Callable[..., Any]
"""Returns the name of the result's value, a list of them for several results, or `NotImplemented`."""
OPERATORS: dict[str, Translation] = {}

SAME_NAME = "abs neg exp log sqrt reciprocal sin cos tan atan tanh erf sigmoid relu sign floor ceil round mul pow"
ELEMENTWISE = {name: name.capitalize() for name in SAME_NAME.split()} | {"minimum": "Min", "maximum": "Max"}
ELEMENTWISE |= {f"logical_{name}": name.capitalize() for name in ("and", "or", "xor", "not")}
ELEMENTWISE |= dict.fromkeys(("matmul", "mm", "bmm", "mv", "dot"), "MatMul")
COMPARISONS = {"eq": "Equal", "lt": "Less", "le": "LessOrEqual", "gt": "Greater", "ge": "GreaterOrEqual"}
REDUCTIONS = {"sum": "ReduceSum", "mean": "ReduceMean", "amax": "ReduceMax", "amin": "ReduceMin", "prod": "ReduceProd"}


def translates(*names: str) -> Callable[[Translation], Translation]:
    def register(translation: Translation) -> Translation:
        OPERATORS.update(dict.fromkeys(names, translation))
        return translation

    return register


def _elementwise(operator: str, memory: Memory, out: Tensor, *operands: Any) -> str:
    if out.dtype == torch.bool:
        operator = {"Mul": "And", "Add": "Or", "Min": "And", "Max": "Or"}.get(operator, operator)
    return memory.graph.node(operator, *(memory.read(operand, out.dtype) for operand in operands))


def _comparison(operator: str, memory: Memory, out: Tensor, left: Any, right: Any) -> str:
    dtype = torch.result_type(left, right)
    dtype = dtype if dtype.is_floating_point else torch.int64
    return memory.graph.node(operator, memory.read(left, dtype), memory.read(right, dtype))


def _reduction(
    operator: str, memory: Memory, out: Tensor, x: Tensor, dim: Any = None, keep: bool = False, **_: Any
) -> str:
    axes = memory.graph.integers([] if dim is None else np.atleast_1d(dim))
    return memory.graph.node(operator, memory.read(x, out.dtype), axes, keepdims=int(keep))


def _extreme(operator: str, memory: Memory, out: Tensor, x: Tensor, dim: int | None = None, keep: bool = False) -> Any:
    if dim is None:
        return memory.graph.node(operator, memory.read(x.flatten()), keepdims=0)
    return memory.graph.node(operator, memory.read(x), axis=dim, keepdims=int(keep))


def _sum(operator: str, memory: Memory, out: Tensor, left: Any, right: Any, alpha: float = 1) -> str:
    if alpha == 1:
        return _elementwise(operator, memory, out, left, right)
    return memory.graph.node(operator, memory.read(left, out.dtype), _elementwise("Mul", memory, out, right, alpha))


def _softmax(operator: str, memory: Memory, out: Tensor, x: Tensor, dim: int, _: bool) -> str:
    return memory.graph.node(operator, memory.read(x), axis=dim)


OPERATORS |= {name: partial(_elementwise, operator) for name, operator in ELEMENTWISE.items()}
OPERATORS |= {name: partial(_comparison, operator) for name, operator in COMPARISONS.items()}
OPERATORS |= {name: partial(_reduction, operator) for name, operator in REDUCTIONS.items()}
OPERATORS |= {"argmax": partial(_extreme, "ArgMax"), "argmin": partial(_extreme, "ArgMin")}
OPERATORS |= {"add": partial(_sum, "Add"), "sub": partial(_sum, "Sub")}
OPERATORS |= {"_softmax": partial(_softmax, "Softmax"), "_log_softmax": partial(_softmax, "LogSoftmax")}


@translates("clone", "_to_copy")
def _copy(memory: Memory, out: Tensor, x: Tensor, **_: Any) -> str:
    return memory.read(x, out.dtype)


@translates("div")
def _div(memory: Memory, out: Tensor, left: Any, right: Any, rounding_mode: str | None = None) -> Any:
    if rounding_mode is None:
        return _elementwise("Div", memory, out, left, right)
    quotient = memory.graph.node("Div", memory.read(left, torch.float64), memory.read(right, torch.float64))
    whole = memory.graph.node("Floor", quotient) if rounding_mode == "floor" else memory.graph.cast(quotient, np.int64)
    return memory.graph.cast(whole, numpy_type(out.dtype))


@translates("where")
def _where(memory: Memory, out: Tensor, condition: Tensor, left: Any, right: Any) -> str:
    dtype = out.dtype if out.dtype.is_floating_point else torch.int64
    chosen = memory.graph.node("Where", memory.read(condition), memory.read(left, dtype), memory.read(right, dtype))
    return chosen if dtype == out.dtype else memory.graph.cast(chosen, numpy_type(out.dtype))


@translates("clamp")
def _clamp(memory: Memory, out: Tensor, x: Tensor, min: Any = None, max: Any = None) -> str:
    value = memory.read(x, out.dtype)
    for operator, bound in (("Max", min), ("Min", max)):
        value = value if bound is None else memory.graph.node(operator, value, memory.read(bound, out.dtype))
    return value


@translates("elu")
def _elu(memory: Memory, out: Tensor, x: Tensor, alpha: float = 1, scale: float = 1, input_scale: float = 1) -> Any:
    return memory.graph.node("Elu", memory.read(x), alpha=float(alpha)) if scale == input_scale == 1 else NotImplemented


@translates("cumsum")
def _cumsum(memory: Memory, out: Tensor, x: Tensor, dim: int, **_: Any) -> str:
    return memory.graph.node("CumSum", memory.read(x, out.dtype), memory.graph.integers(dim))


@translates("topk")
def _topk(memory: Memory, out: Any, x: Tensor, k: int, dim: int = -1, largest: bool = True, _: bool = True) -> Any:
    return memory.graph.outputs(2, "TopK", memory.read(x), memory.graph.integers([k]), axis=dim, largest=int(largest))


@translates("sort")
def _sort(memory: Memory, out: Any, x: Tensor, dim: int = -1, descending: bool = False, **_: Any) -> Any:
    return _topk(memory, out, x, x.shape[dim], dim, descending)


@translates("cat")
def _cat(memory: Memory, out: Tensor, parts: Sequence[Tensor], dim: int = 0) -> str:
    values = [memory.read(part, out.dtype) for part in parts if part.numel()]
    return values[0] if len(values) == 1 else memory.graph.node("Concat", *values, axis=dim)


@translates("flip")
def _flip(memory: Memory, out: Tensor, x: Tensor, dims: Sequence[int]) -> str:
    back, ends = [-1] * len(dims), [-x.shape[dim] - 1 for dim in dims]
    return memory.graph.node("Slice", memory.read(x), *map(memory.graph.integers, (back, ends, dims, back)))


@translates("repeat")
def _repeat(memory: Memory, out: Tensor, x: Tensor, repeats: Sequence[int]) -> str:
    return memory.graph.node("Tile", memory.read(x[(None,) * (len(repeats) - x.dim())]), memory.graph.integers(repeats))


def _pad(mode: str, memory: Memory, out: Tensor, x: Tensor, pads: Sequence[int], value: float = 0) -> str:
    widths = np.zeros((x.dim(), 2), int)
    widths[: len(pads) // 2] = np.reshape(pads, (-1, 2))
    amounts = memory.graph.integers(widths[::-1].T.ravel())
    return memory.graph.node("Pad", memory.read(x), amounts, memory.read(value, x.dtype), mode=mode)


OPERATORS["constant_pad_nd"] = partial(_pad, "constant")
OPERATORS |= {f"reflection_pad{rank}d": partial(_pad, "reflect") for rank in (1, 2)}
OPERATORS |= {f"replication_pad{rank}d": partial(_pad, "edge") for rank in (1, 2)}


@translates("index_select")
def _index_select(memory: Memory, out: Tensor, x: Tensor, dim: int, index: Tensor) -> str:
    return memory.graph.node("Gather", memory.read(x), memory.read(index.reshape(-1), torch.int64), axis=dim)


@translates("index")
def _index(memory: Memory, out: Tensor, x: Tensor, indices: Sequence[Tensor | None]) -> Any:
    *before, index = indices
    if index is None or index.dtype == torch.bool or any(other is not None for other in before):
        return NotImplemented
    return memory.graph.node("Gather", memory.read(x), memory.read(index, torch.int64), axis=len(before))


@translates("gather")
def _gather(memory: Memory, out: Tensor, x: Tensor, dim: int, index: Tensor, **_: Any) -> str:
    return memory.graph.node("GatherElements", memory.read(x), memory.read(index, torch.int64), axis=dim)


@translates("convolution")
def _convolution(memory: Memory, out: Tensor, x: Tensor, weight: Tensor, bias: Tensor | None, *settings: Any) -> Any:
    *sizes, transposed, _, groups = settings
    if transposed:
        return NotImplemented
    strides, pads, dilations = (_each(size, x.dim() - 2) for size in sizes)
    inputs = map(memory.read, (x, weight) if bias is None else (x, weight, bias))
    return memory.graph.node("Conv", *inputs, strides=strides, pads=2 * pads, dilations=dilations, group=groups)


def _pool(operator: str, rank: int, memory: Memory, out: Tensor, x: Tensor, kernel: Any, *settings: Any) -> Any:
    given: list[Any] = [*settings, *[[], [0]][len(settings) :]]
    stride, padding, *rest = given
    kernel, stride, padding = (_each(size, rank) for size in (kernel, stride or kernel, padding))
    if operator == "MaxPool":
        own: dict[str, Any] = {"dilations": _each(rest[0] if rest else 1, rank)}
    elif rest[2:] not in ([], [None]):
        return NotImplemented
    else:
        own = {"count_include_pad": int(any(padding) and rest[1:2] != [False])}
    # Torch's `ceil_mode` is a longer padding at the end, which counts for nothing.
    sizes = zip(
        out.shape[-rank:], stride, kernel, x.shape[-rank:], padding, own.get("dilations", [1] * rank), strict=True
    )
    after = [
        max(pad, (count - 1) * step + (size - 1) * gap + 1 - length - pad)
        for count, step, size, length, pad, gap in sizes
    ]
    if own.get("count_include_pad") and after != padding:
        return NotImplemented
    planes = memory.graph.reshape(memory.read(x), x.shape, [1, math.prod(x.shape[:-rank]), *x.shape[-rank:]])
    pooled = memory.graph.node(operator, planes, kernel_shape=kernel, strides=stride, pads=padding + after, **own)
    return memory.graph.reshape(pooled, [1, math.prod(x.shape[:-rank]), *out.shape[-rank:]], out.shape)


OPERATORS |= {f"avg_pool{rank}d": partial(_pool, "AveragePool", rank) for rank in (1, 2)}
OPERATORS |= {f"max_pool{rank}d": partial(_pool, "MaxPool", rank) for rank in (1, 2)}


def _each(size: int | Sequence[int], rank: int) -> list[int]:
    return list(map(int, np.broadcast_to(size, rank)))
