"""A device that is not there: its tensors keep their values on the CPU, and refuse what a GPU's would refuse."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from unittest import mock

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

aten = torch.ops.aten
# The one name besides "cpu" that a CPU build of torch lets autograd work with.
DEVICE = torch.device("meta")
MEMORY = 2**33
# These take their indices from the host, and copy them.
INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)
# These make the host wait for the device.
WAITING = (aten._local_scalar_dense, aten.nonzero, aten._unique2, aten.equal, aten.bincount)


@dataclass
class Traffic:
    """How often values went `to_device`, and how often the host had to wait for the device."""

    to_device: int = 0
    waits: int = 0
    largest_tensor: float = MEMORY
    """In bytes. Anything larger raises torch's OutOfMemoryError."""


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, host):
        layout = {"strides": host.stride(), "storage_offset": host.storage_offset(), "dtype": host.dtype}
        tensor = torch.Tensor._make_wrapper_subclass(cls, host.shape, device=DEVICE, **layout)
        tensor.host = host
        return tensor

    def __repr__(self):
        return f"OnDevice({self.host})"

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self):
        raise TypeError("A tensor on the device cannot become an array. Copy it to the CPU first.")

    @property
    def data(self):
        return self.detach()

    @data.setter
    def data(self, value):
        self.host = value.host

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        raise RuntimeError("A tensor of the pretend device was used outside `pretend_device`.")


class _Operations(TorchDispatchMode):
    def __init__(self, traffic):
        super().__init__()
        self.traffic = traffic

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        there = any(isinstance(tensor, OnDevice) for tensor in tensors)
        ends_there = kwargs["device"] == DEVICE if kwargs.get("device") else there
        if not (there or ends_there):
            return operation(*args, **kwargs)
        self._check(operation, args, tensors, there, ends_there)
        if kwargs.get("device"):
            kwargs["device"] = torch.device("cpu")
        host_args, host_kwargs = tree_map_only(OnDevice, lambda tensor: tensor.host, (args, kwargs))
        result = operation(*host_args, **host_kwargs)
        if not ends_there:
            return result
        if operation._schema.is_mutable and isinstance(result, torch.Tensor):
            return self._written(next(t for t in tensors if getattr(t, "host", t) is result))
        return tree_map_only(torch.Tensor, self._allocate, result)

    def _check(self, operation, args, tensors, there, ends_there):
        kind = operation.overloadpacket
        on_host = [tensor for tensor in tensors if not isinstance(tensor, OnDevice) and tensor.ndim]
        if kind is aten.copy_:
            ends_there = isinstance(args[0], OnDevice)
        if kind in (aten._to_copy, aten.copy_) or (kind in INDEXING and isinstance(args[0], OnDevice)):
            self.traffic.to_device += bool(ends_there and on_host)
            self.traffic.waits += not ends_there
            if kind not in INDEXING or len(args) < 3 or not any(tensor is args[2] for tensor in on_host):
                return
        if there and on_host:
            raise RuntimeError(f"Expected all tensors to be on the same device, in {operation}.")
        self.traffic.waits += kind in WAITING

    def _allocate(self, host):
        if host.nbytes > self.traffic.largest_tensor:
            raise torch.OutOfMemoryError("The pretend device is full.")
        return OnDevice(host)

    @staticmethod
    def _written(tensor):
        """An operation in place may have changed the shape too."""
        if isinstance(tensor, OnDevice) and (tensor.shape, tensor.stride()) != (
            tensor.host.shape,
            tensor.host.stride(),
        ):
            with torch._C._DisableTorchDispatch():
                torch.Tensor.as_strided_(tensor, tensor.host.shape, tensor.host.stride())
        return tensor


class _Literals(TorchFunctionMode):
    """`torch.tensor` and its like drop their values on "meta" before any operation is dispatched."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if function is torch.Tensor.new_tensor and isinstance(args[0], OnDevice):
            function, args, kwargs = torch.tensor, args[1:], {"dtype": args[0].dtype, "device": DEVICE} | kwargs
        if function in (torch.tensor, torch.as_tensor) and kwargs.get("device") == DEVICE:
            return function(*args, **kwargs | {"device": None}).to(DEVICE)
        if function is torch.Tensor.__setitem__ and isinstance(args[0], OnDevice) and isinstance(args[2], int | float):
            args = (*args[:2], args[0].new_full((), args[2]))
        return function(*args, **kwargs)


@contextmanager
def pretend_device() -> Iterator[Traffic]:
    """Within it, `DEVICE` behaves as a GPU of `MEMORY` bytes that computes exactly what the CPU does."""
    traffic = Traffic()
    with (
        mock.patch("autotransfer.features.store.memory_of", lambda _: MEMORY),
        _Literals(),
        _Operations(traffic),
    ):
        yield traffic
