"""Turn torch code into ONNX by running it once, and noting each operator that touches the input.

Whatever does not depend on the input is computed by torch there and then, and becomes a constant. So a feature set,
network or adapter needs no code of its own here, as long as it computes with torch and does not branch on the signal.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from autotransfer.export import matrices
from autotransfer.export.graph import Graph, declared
from autotransfer.export.memory import Memory, numpy_type
from autotransfer.export.operators import OPERATORS
from autotransfer.export.stand_ins import STAND_INS, on_complex
from autotransfer.features.eigen import matrix_log

LEAVING_TORCH = {"numpy", "__array__", "__dlpack__", "tolist", "data_ptr"}
BRANCHING = {"_local_scalar_dense", "equal", "allclose", "nonzero", "masked_select", "_unique2"}
TAKING_COMPLEX = {"_fft_c2c", "_fft_c2r"}


class UntraceableError(Exception):
    """Its text completes the sentence "It cannot be exported, because it"."""


def trace(graph: Graph, function: Callable[[Tensor], Any], example: Tensor, name: str) -> list[tuple[str, Tensor]]:
    """Add `function` of the value `name` to the graph. Returns each of its results' value, and what `example` gave."""
    with torch.no_grad():
        function(example)  # what it keeps from its first call must not be a tensor of inference mode
    memory = Memory(graph)
    with torch.inference_mode():  # in which operators arrive whole, not split into their parts for autograd
        x = memory.bind(example, name)
        with _Functions(memory), _Operators(memory):
            results = function(x)
        return [(memory.read(result), result) for result in _tensors([results])]


def traced_graph(function: Callable[[Tensor], Any], example: Tensor, prefix: str) -> Any:
    """The graph from `<prefix>input`, of the `example`'s shape, to the results of `function`."""
    graph, name = Graph(prefix), f"{prefix}input"
    outputs = [
        (value, declared(f"{prefix}output{index}", result.shape, numpy_type(result.dtype)))
        for index, (value, result) in enumerate(trace(graph, function, example, name))
    ]
    return graph.finished([declared(name, example.shape, numpy_type(example.dtype))], outputs)


class _Functions(TorchFunctionMode):
    """Sees what never becomes an operator."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if args and self._memory.varies(args[0]):
            if func is matrix_log:
                func = matrices.logarithm
            elif getattr(func, "__name__", "") in LEAVING_TORCH:
                raise UntraceableError("computes outside torch")
        return func(*args, **(kwargs or {}))


class _Operators(TorchDispatchMode):
    def __init__(self, memory: Memory) -> None:
        super().__init__()
        self._memory = memory
        self._splitting: list[Any] = []

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Torch would otherwise import its compiler, which takes seconds."""
        return False

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, name = kwargs or {}, func.overloadpacket.__name__
        tensors = _tensors([*args, *kwargs.values()])
        if not any(map(self._memory.varies, tensors)) or name.startswith("new_") or name.endswith("_like"):
            return func(*args, **kwargs)
        masks = _tensors([args[1]]) if name == "index" else []
        if name in BRANCHING or any(mask.dtype == torch.bool and self._memory.varies(mask) for mask in masks):
            raise UntraceableError("chooses what to compute by the signal's values")
        for attempt in (self._translated, self._stood_in, self._in_parts, self._viewed, self._in_place, self._split):
            if (result := attempt(func, name, args, kwargs)) is not NotImplemented:
                return result
        raise UntraceableError(f"uses torch's operator {name}, which has no ONNX form here")

    def _translated(self, func: Any, name: str, args: Any, kwargs: Any) -> Any:
        if name not in OPERATORS or "out" in kwargs or _has_complex(args, kwargs):
            return NotImplemented
        result = func(*args, **kwargs)
        if isinstance(result, Tensor) and not result.numel():
            return result
        value = OPERATORS[name](self._memory, result, *args, **kwargs)
        if value is NotImplemented:
            return value
        return (
            self._memory.bind(result, value) if isinstance(value, str) else tuple(map(self._memory.bind, result, value))
        )

    def _stood_in(self, func: Any, name: str, args: Any, kwargs: Any) -> Any:
        if _has_complex(args, kwargs) and name not in TAKING_COMPLEX:
            with self:
                return on_complex(name, func, *args, **kwargs)
        if name not in STAND_INS or "out" in kwargs or (name in ("var", "std", "max", "min") and _is_composite(func)):
            return NotImplemented
        if name in ("linalg_inv", "linalg_solve") and not _is_positive(args[0]):
            raise UntraceableError("inverts a matrix that is not positive definite")
        with self:
            result = STAND_INS[name](*args, **kwargs)
            # The caller may write to the result, so it must not be a view of an argument.
            return result.clone(memory_format=torch.contiguous_format) if _is_real(result) else result

    def _in_parts(self, func: Any, name: str, args: Any, kwargs: Any) -> Any:
        """An operator that torch itself builds from others."""
        with self:
            return func.decompose(*args, **kwargs)

    def _viewed(self, func: Any, name: str, args: Any, kwargs: Any) -> Any:
        is_view = func.is_view or torch.Tag.inplace_view in func.tags or name in ("_unsafe_view", "unsafe_split")
        return func(*args, **kwargs) if is_view else NotImplemented

    def _in_place(self, func: Any, name: str, args: Any, kwargs: Any) -> Any:
        if "out" in kwargs:
            kwargs = dict(kwargs)
            target = kwargs.pop("out")
        elif name.endswith("_"):
            target, name = args[0], name[:-1]
        else:
            return NotImplemented
        if name in ("copy", "fill", "zero"):
            source = torch.as_tensor(args[1] if args[1:] else 0)
        else:
            with self:
                source = getattr(torch.ops.aten, name)(*args, **kwargs)
        self._memory.write(target if target.numel() else target.resize_(source.shape), source)
        return target

    def _split(self, func: Any, name: str, args: Any, kwargs: Any) -> Any:
        """By the definitions that torch keeps for its compiler. They end in primitives, each a plain operator."""
        from torch._decomp import decomposition_table

        definition = getattr(func, "impl_aten", None) or decomposition_table.get(func)
        if definition is None or func in self._splitting:
            return NotImplemented
        self._splitting.append(func)
        try:
            with self:
                return definition(*args, **kwargs)
        finally:
            self._splitting.pop()


def _tensors(values: Sequence[Any]) -> list[Tensor]:
    nested = (value if isinstance(value, list | tuple) else [value] for value in values)
    return [item for items in nested for item in items if isinstance(item, Tensor)]


def _has_complex(args: Any, kwargs: Any) -> bool:
    dtype = kwargs.get("dtype")
    return bool(dtype and dtype.is_complex) or any(tensor.is_complex() for tensor in _tensors(args))


def _is_real(result: Any) -> bool:
    return isinstance(result, Tensor) and not result.is_complex()


def _is_composite(func: Any) -> bool:
    return bool(func.has_kernel_for_dispatch_key(torch._C.DispatchKey.CompositeImplicitAutograd))


def _is_positive(x: Tensor) -> bool:
    return bool((x - x.mT).abs().max() <= 1e-5 * x.abs().max()) and not torch.linalg.cholesky_ex(x).info.any()
