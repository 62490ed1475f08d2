"""Rows of a data set as a network takes them, with fixed features computed once a process."""

import warnings
from collections import OrderedDict
from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor

from autotransfer.models.chunks import chunk_trials
from autotransfer.models.network import Network
from autotransfer.training.dataset import Dataset

CACHE_BYTES = 2**30

_cache: OrderedDict[tuple[object, ...], Tensor] = OrderedDict()


class Inputs:
    """`rows` are index tensors on the CPU; what comes back is on the network's device."""

    def __init__(self, data: Dataset, network: Network) -> None:
        self.network = network
        self.device = network.gain.device
        self._key = (data.key, self.device)
        self.chunk = chunk_trials(data.X.shape)
        with warnings.catch_warnings():
            # Ray's shared array is read-only, and nothing here writes to it.
            warnings.filterwarnings("ignore", "The given NumPy array is not writable")
            self._signal = torch.from_numpy(data.X)
        if (
            self.device.type == "cuda"
            and 4 * data.X.nbytes < torch.cuda.get_device_properties(self.device).total_memory
        ):
            self._signal = _cached(self._key, lambda: self._signal.to(self.device))

    def scaled(self, rows: Tensor) -> Tensor:
        return self.network.scale(self._take(self._signal, rows))

    def fixed(self, rows: Tensor) -> Tensor:
        if self._all_fixed is None:
            return self.network.fixed(self._take(self._signal, rows))
        return self._take(self._all_fixed, rows)

    def latents(self, rows: Tensor) -> Tensor:
        """In evaluation mode, without gradients."""
        self.network.eval()
        with torch.no_grad():
            return torch.cat([self.network.encode_fixed(self.fixed(part)) for part in rows.split(self.chunk)])

    def _take(self, source: Tensor, rows: Tensor) -> Tensor:
        return source.index_select(0, rows.to(source.device)).to(self.device)

    @cached_property
    def _all_fixed(self) -> Tensor | None:
        """None where the features are the signal itself, or too large to keep."""
        signal = self._take(self._signal, torch.arange(1))
        first = self.network.fixed(signal)
        if first is signal or first.nbytes * len(self._signal) > CACHE_BYTES:
            return None

        def compute() -> Tensor:
            features = first.new_empty(len(self._signal), *first.shape[1:])
            for rows in torch.arange(len(features)).split(self.chunk):
                features[rows] = self.network.fixed(self._take(self._signal, rows))
            return features

        return _cached((*self._key, *self.network.fixed_key), compute)


def _cached(key: tuple[object, ...], compute: Callable[[], Tensor]) -> Tensor:
    if key not in _cache:
        for stale in [other for other in _cache if other[0] != key[0]]:
            del _cache[stale]
        _cache[key] = compute()
    _cache.move_to_end(key)
    features = [other for other in _cache if len(other) > 2]
    while len(features) > 1 and sum(_cache[other].nbytes for other in features) > CACHE_BYTES:
        del _cache[features.pop(0)]
    return _cache[key]
