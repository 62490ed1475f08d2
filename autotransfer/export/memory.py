"""Which value of the graph each of torch's tensors holds.

Torch's views and in-place operators all come down to strides over shared memory. So the graph has a value for each
block of memory that depends on the input, and a tensor is read from, or written to, its block by its strides. All other
tensors are constants.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from autotransfer.export.graph import Graph


def numpy_type(dtype: torch.dtype) -> np.dtype:
    return np.dtype(str(dtype).removeprefix("torch."))


class Memory:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        # The tensor is kept so that its address is not given to another.
        self._blocks: dict[int, tuple[str, Tensor]] = {}

    def varies(self, tensor: Any) -> bool:
        """Whether it is a tensor that depends on the input."""
        return isinstance(tensor, Tensor) and tensor.numel() > 0 and _address(tensor) in self._blocks

    def bind(self, tensor: Tensor, value: str) -> Tensor:
        """A copy of `tensor`, in memory of its own, that holds `value`."""
        own = tensor.clone(memory_format=torch.contiguous_format)
        if own.numel():
            self._blocks[_address(own)] = value, own
        return own

    def read(self, tensor: Any, dtype: torch.dtype | None = None) -> str:
        """The value of a tensor or number, in its own shape and in `dtype`."""
        if not isinstance(tensor, Tensor):
            return self.graph.constant(tensor, numpy_type(dtype or torch.float32))
        dtype = dtype or tensor.dtype
        if not self.varies(tensor):
            return self.graph.constant(tensor.detach().resolve_neg().to(dtype).numpy())
        value = self._view(tensor)
        value = self.graph.node("Neg", value) if tensor.is_neg() else value
        return value if dtype == tensor.dtype else self.graph.cast(value, numpy_type(dtype))

    def write(self, target: Tensor, source: Tensor) -> None:
        """Do `target.copy_(source)`."""
        if target.is_complex():
            target, source = torch.view_as_real(target), torch.view_as_real(source)
        graph, source = self.graph, source.expand_as(target)
        size = target.untyped_storage().nbytes() // target.element_size()
        value, whole = self.read(source, target.dtype), target
        if not (target.is_contiguous() and target.numel() == size):
            whole = target.as_strided((size,), (1,), 0)
            places = graph.integers(_places(target).reshape(-1, 1))
            value = graph.node(
                "ScatterND", self.read(whole), places, graph.reshape(value, target.shape, [target.numel()])
            )
        target.copy_(source.clone())
        self._blocks[_address(target)] = value, whole.view(whole.shape)

    def _view(self, tensor: Tensor) -> str:
        graph, (value, block) = self.graph, self._blocks[_address(tensor)]
        axes = [axis for axis, size in enumerate(tensor.shape) if size > 1 and tensor.stride(axis)]
        order = sorted(axes, key=tensor.stride().__getitem__, reverse=True)
        unexpanded = [size if axis in axes else 1 for axis, size in enumerate(tensor.shape)]
        if box := _box(tensor, order, block):
            (shape, starts, sizes), held = box, list(block.shape)
            if sizes == shape:
                sizes = held
            else:
                if (sizes[-1], shape[-1]) == (1, 2):  # real or imaginary parts, which one transposition serves both
                    value = graph.node("Transpose", graph.reshape(value, held, [block.numel() // 2, 2]))
                    held = [2, block.numel() // 2]
                    shape, starts, sizes = ([row[-1], *row[:-1]] for row in (shape, starts, sizes))
                # Runs that are taken whole are one axis, as the runtime copies the last axis at a time.
                while sizes[-1] == shape[-1]:
                    run = shape.pop()
                    sizes.pop(), starts.pop()
                    shape[-1], sizes[-1], starts[-1] = shape[-1] * run, sizes[-1] * run, starts[-1] * run
                ends = np.add(starts, sizes)
                value = graph.node("Slice", graph.reshape(value, held, shape), *map(graph.integers, (starts, ends)))
            if order != axes:
                value = graph.reshape(value, sizes, [tensor.shape[axis] for axis in order])
                value = graph.node("Transpose", value, perm=[order.index(axis) for axis in axes])
                sizes = [tensor.shape[axis] for axis in axes]
            value = graph.reshape(value, sizes, unexpanded)
        else:
            places = _places(tensor.as_strided(unexpanded, tensor.stride(), tensor.storage_offset()))
            value = graph.node(
                "Gather", graph.reshape(value, block.shape, [block.numel()]), graph.constant(places, "i4")
            )
        return value if unexpanded == list(tensor.shape) else graph.node("Expand", value, graph.integers(tensor.shape))


def _box(tensor: Tensor, order: list[int], block: Tensor) -> tuple[list[int], list[int], list[int]] | None:
    """A shape of `block` in which `tensor` is a box, with its corner and size. `order` is its axes by stride."""
    extents = {tensor.stride(axis): tensor.shape[axis] for axis in order}
    if len(extents) < len(order):
        return None
    if tensor.is_contiguous() and tensor.numel() == block.numel():
        return list(block.shape), [0] * block.dim(), list(block.shape)
    own = [math.prod(block.shape[axis + 1 :]) for axis in range(block.dim())]
    for strides in (own, sorted({*extents, 1}, reverse=True)):
        pairs = list(zip([block.numel(), *strides], strides, strict=False))
        if not strides or extents.keys() - set(strides) or any(outer % inner for outer, inner in pairs):
            continue
        shape = [outer // inner for outer, inner in pairs]
        sizes = [extents.get(stride, 1) if size > 1 else 1 for stride, size in zip(strides, shape, strict=True)]
        starts = list(map(int, np.unravel_index(int(tensor.storage_offset()), shape)))
        if math.prod(sizes) == math.prod(extents.values()) and (np.add(starts, sizes) <= shape).all():
            return shape, starts, sizes
    return None


def _places(tensor: Tensor) -> np.ndarray:
    """Where in its block each element lies."""
    grids = np.indices(tensor.shape, sparse=True)
    steps = (grid * stride for grid, stride in zip(grids, tensor.stride(), strict=True))
    return np.asarray(sum(steps, start=np.array(tensor.storage_offset())))


def _address(tensor: Tensor) -> int:
    return tensor.untyped_storage().data_ptr()
