"""What a process keeps from fit to fit: fixed features and, on a GPU, the trials."""

import math
import os
from collections import OrderedDict
from collections.abc import Callable

import torch
from torch import Tensor

from autotransfer.errors import InputError

HOST_BYTES = 2**30
GPU_SHARE = "AUTOTRANSFER_GPU_SHARE"
# Of a worker's share of its GPU. The rest is for networks and their batches.
CACHED_SHARE = 0.25


class Cache:
    """Tensors of one data set at a time, within a budget for each device. The least recently used leave first."""

    def __init__(self) -> None:
        self._data = ""
        self._tensors: OrderedDict[tuple[torch.device, object], Tensor] = OrderedDict()
        self._exhausted: set[torch.device] = set()

    def get(
        self, data: str, key: object, device: torch.device, size: int, compute: Callable[[], Tensor], beside: int = 0
    ) -> Tensor | None:
        """The tensor of `size` bytes that `compute` makes on `device`, or None if there is no room for it.

        `data` is the data set's key. `beside` are bytes on that device which the caller holds on to.
        """
        if data != self._data:
            self._data, self._tensors, self._exhausted = data, OrderedDict(), set()
        if (device, key) not in self._tensors:
            budget = 0 if device in self._exhausted else budget_of(device)
            if size + beside > budget:
                return None
            held = self._held(device)
            while size + sum(self._tensors[entry].nbytes for entry in held) > budget:
                del self._tensors[held.pop(0)]
            try:
                self._tensors[device, key] = compute()
            except torch.OutOfMemoryError:
                self.give_up(device)
                return None
        self._tensors.move_to_end((device, key))
        return self._tensors[device, key]

    def give_up(self, device: torch.device) -> None:
        """Keep nothing more of this data set on a device whose memory ran out."""
        self._exhausted.add(device)
        for entry in self._held(device):
            del self._tensors[entry]

    def _held(self, device: torch.device) -> list[tuple[torch.device, object]]:
        return [entry for entry in self._tensors if entry[0] == device]


def budget_of(device: torch.device) -> float:
    """How many bytes this process may keep on `device`."""
    if device.type == "cpu":
        return HOST_BYTES
    return CACHED_SHARE * gpu_share() * memory_of(device)


def memory_of(device: torch.device) -> int:
    """A GPU's memory in bytes, or 0 where torch does not tell."""
    return torch.cuda.get_device_properties(device).total_memory if device.type == "cuda" else 0


def gpu_share() -> float:
    """This worker's share of its GPU. A worker with several GPUs trains on one, so it is at most 1."""
    text = os.environ.get(GPU_SHARE) or "1"
    try:
        share = float(text)
    except ValueError:
        share = math.nan
    if not share >= 0:
        raise InputError(f"{GPU_SHARE} is '{text}'; it should be the worker's share of its GPU, such as 0.25.")
    return min(share, 1.0)


cache = Cache()
