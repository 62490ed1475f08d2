"""Every trial's fixed features, computed once a process and shared between its threads."""

import threading
import warnings
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

import torch
from torch import Tensor

from autotransfer.models.decoders.base import Decoder
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.dataset import Dataset

T = TypeVar("T")
FEATURE_BYTES = 2**30


class Cache(Generic[T]):
    """Keeps the most recently used values up to `limit` bytes, and always the last. Each is computed by one thread."""

    def __init__(self, limit: int, size: Callable[[T], int]) -> None:
        self._limit = limit
        self._size = size
        self._values: OrderedDict[Hashable, T] = OrderedDict()
        self._locks: dict[Hashable, threading.Lock] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        with self._locks.setdefault(key, threading.Lock()):
            with self._lock:
                if key in self._values:
                    self._values.move_to_end(key)
                    return self._values[key]
            value = compute()
            with self._lock:
                self._values[key] = value
                while len(self._values) > 1 and sum(map(self._size, self._values.values())) > self._limit:
                    self._values.popitem(last=False)
            return value

    def clear(self) -> None:
        with self._lock:
            self._values.clear()
            self._locks.clear()


feature_cache: Cache[Tensor] = Cache(FEATURE_BYTES, lambda features: features.nbytes)


def fixed_features(data: Dataset, decoder: Decoder, opposite: tuple[int, ...] | None) -> Tensor:
    """`decoder.fixed` of every trial and then, with `opposite`, of every trial's mirror image."""

    def compute() -> Tensor:
        with warnings.catch_warnings():
            # Ray's shared array is read-only, and nothing here writes to it.
            warnings.filterwarnings("ignore", "The given NumPy array is not writable")
            parts = torch.from_numpy(data.X).split(chunk_trials(data.X.shape))
        orders = [slice(None), list(opposite)] if opposite else [slice(None)]
        features = torch.empty(len(orders) * len(data.X), *decoder.fixed(parts[0][:1]).shape[1:])
        start = 0
        for order in orders:
            for part in parts:
                features[start : start + len(part)] = decoder.fixed(part[:, order])
                start += len(part)
        return features

    return feature_cache.get((data.key, opposite, *decoder.fixed_key), compute)
