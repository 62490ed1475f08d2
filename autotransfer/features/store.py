"""The feature store: all that a process keeps from fit to fit, under one budget.

Features are computed once, a block of people at a time, where those people's trials are. Those that pass the budget
go to a temporary file, or are computed anew where the disk is full too. Other values leave least recently used first.
"""

import math
import os
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial, reduce
from itertools import groupby
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
import torch
from torch import Tensor

from autotransfer.errors import InputError
from autotransfer.features.tables import Blocks, FeatureTable, InMemory, OnDisk
from autotransfer.trials.chunks import chunk_trials, person_blocks
from autotransfer.trials.memory import memory_budget
from autotransfer.trials.sampling import in_pieces

T = TypeVar("T")
HOST = torch.device("cpu")
# Of the process's memory. The rest is for the libraries, the trials and the fits that are running.
HOST_SHARE = 0.2
# With memory to spare, the store still keeps no more than this with the trials in memory, or else half their size.
AMPLE_BYTES = 3 * 2**28
# Of the store's budget. The rest is left for other values.
FEATURES_SHARE = 0.6
SIGNAL = "the signal itself"
GPU_SHARE = "AUTOTRANSFER_GPU_SHARE"
# Of a worker's share of its GPU. The rest is for networks and their batches.
CACHED_SHARE = 0.25


class Source(Protocol):
    """What the store needs of a data set. `X` may be lazy."""

    @property
    def X(self) -> Any: ...

    @property
    def subject(self) -> np.ndarray: ...

    @property
    def key(self) -> str: ...


class Workers(Protocol):
    """Other processes, each of which always gets the same blocks of people and keeps their features."""

    def holds(self, data: Source) -> bool: ...

    def map(self, task: Callable[[Any, Any], T], parts: list[tuple[int, Any]]) -> Iterator[T]:
        """`task(data, item)` for each (run of blocks, item), in their order."""


@dataclass
class _Entry:
    value: Any
    size: int
    device: torch.device = HOST
    data: str | None = None
    """The key of the data set, if the value holds its features."""


class FeatureStore:
    """Shared by a process's threads. Each value is computed by one of them while the others wait."""

    def __init__(self) -> None:
        self.folder: Path | None = None
        """Where features go that pass the budget. By default, the temporary folder."""
        self.workers: Workers | None = None
        self.keeps_signal = False
        """Whether the trials are kept as features are, so that each crosses the network once."""
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._computing: weakref.WeakValueDictionary[Hashable, Any] = weakref.WeakValueDictionary()
        self._lock = threading.RLock()
        self._exhausted: set[torch.device] = set()
        self._ample: float = AMPLE_BYTES

    def features(
        self, data: Source, recipe: Hashable, compute: Callable[[Tensor], Tensor], start: "Features | None" = None
    ) -> "Features":
        """Every trial's features. `compute` makes those of some trials, each from its own signal alone.

        `recipe` tells it from other such functions. Nothing is computed before it is asked for. For trials in
        memory, `start` may stand in for the signal: other features, of its shape.
        """
        return Features(self, data, recipe, compute, start)

    def over_people(
        self, data: Source, function: Callable[[np.ndarray, Any], T], people: Sequence[tuple[np.ndarray, Any]]
    ) -> Iterator[T]:
        """`function(data.X[rows], extra)` for each (rows, extra) of `people`, run where those trials are."""
        if not (self.workers and self.workers.holds(data)):
            return (function(data.X[rows], extra) for rows, extra in people)
        blocks = self.blocks(data)
        return self.workers.map(
            partial(_on_signal, function), [(blocks.run(int(blocks.of[person[0][0]])), person) for person in people]
        )

    def signal(self, data: Source, rows: np.ndarray) -> Tensor:
        """These trials, read from their store only the first time if this process `keeps_signal`."""
        if self.keeps_signal:
            return self.features(data, SIGNAL, lambda X: X)[rows]
        return torch.from_numpy(data.X[rows])

    def get(self, key: Hashable, compute: Callable[[], T], size: Callable[[T], int] = lambda value: value.nbytes) -> T:  # type: ignore[attr-defined]
        """The value that `compute` makes, of `size(value)` bytes. The latest stays even if it passes the budget."""
        with self._alone(key):
            if (entry := self._find(key)) is None:
                value = compute()
                entry = _Entry(value, size(value))
                self._keep(key, entry)
            return entry.value

    def on_device(
        self, key: Hashable, device: torch.device, size: int, compute: Callable[[], Tensor], beside: int = 0
    ) -> Tensor | None:
        """The tensor of `size` bytes that `compute` makes on a GPU, or None if there is no room for it.

        `beside` are bytes on that device which the caller holds on to.
        """
        with self._alone(key := (device, key)):
            if (entry := self._find(key)) is None:
                if size + beside > self.budget(device):
                    return None
                self._make_room(device, size)
                try:
                    entry = _Entry(compute(), size, device)
                except torch.OutOfMemoryError:
                    self.give_up(device)
                    return None
                self._keep(key, entry)
            return entry.value

    def give_up(self, device: torch.device) -> None:
        """Keep nothing more on a GPU whose memory ran out, until `clear`."""
        if device != HOST:
            self._exhausted.add(device)
            self._make_room(device, 1)

    def clear(self) -> None:
        """Free everything."""
        with self._lock:
            self._entries.clear()
            self._exhausted.clear()
            self._ample = AMPLE_BYTES

    def budget(self, device: torch.device = HOST) -> float:
        """How many bytes this process may keep on `device`."""
        if device == HOST:
            return min(HOST_SHARE * memory_budget(), self._ample)
        return 0 if device in self._exhausted else CACHED_SHARE * gpu_share() * memory_of(device)

    def held(self, device: torch.device = HOST) -> int:
        """How many bytes it keeps there now."""
        with self._lock:
            return sum(entry.size for entry in self._entries.values() if entry.device == device)

    def blocks(self, data: Source) -> Blocks:
        """The data set's rows in blocks of whole people."""
        return self.get((data.key, "blocks"), lambda: Blocks(person_blocks(data.subject, data.X.shape)))

    def _table(self, data: Source, recipe: Hashable, first: Callable[[], Tensor]) -> FeatureTable:
        """Where a recipe's features are kept. They are not evicted for the same data, as every fold needs them."""
        with self._alone(key := (data.key, "features", recipe)):
            if (entry := self._find(key)) is None:
                example, blocks = first(), self.blocks(data)
                size = len(data.X) * example.nbytes
                with self._lock:
                    held = data.X.nbytes if isinstance(data.X, np.ndarray) else 0
                    self._ample = max(AMPLE_BYTES - held, data.X.nbytes / 2)
                    own = sum(each.size for each in self._entries.values() if each.data == data.key)
                    if own + size <= FEATURES_SHARE * self.budget():
                        entry = _Entry(InMemory(example, blocks), size, data=data.key)
                    else:
                        for other in [key for key, each in self._entries.items() if each.data not in (None, data.key)]:
                            del self._entries[other]
                        entry = _Entry(OnDisk(example, blocks, self.folder), 0, data=data.key)
                    self._keep(key, entry)
            return entry.value

    @contextmanager
    def _alone(self, key: Hashable) -> Iterator[None]:
        with self._lock:
            lock = self._computing.setdefault(key, threading.RLock())
        with lock:
            yield

    def _find(self, key: Hashable) -> _Entry | None:
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
            return self._entries.get(key)

    def _keep(self, key: Hashable, entry: _Entry) -> None:
        with self._lock:
            self._make_room(entry.device, entry.size, entry.data)
            self._entries[key] = entry

    def _make_room(self, device: torch.device, size: int, data: str | None = None) -> None:
        with self._lock:
            current = data or next((entry.data for entry in reversed(self._entries.values()) if entry.data), None)
            excess = self.held(device) + size - self.budget(device)
            for key, entry in list(self._entries.items()):
                if excess > 0 and entry.device == device and (entry.data is None or entry.data != current):
                    excess -= self._entries.pop(key).size


class Features:
    """One recipe's features of a data set: (trials, ...), on the host. Read it by rows, or `map` a function over it."""

    def __init__(
        self,
        store: FeatureStore,
        data: Source,
        recipe: Hashable,
        compute: Callable[[Tensor], Tensor],
        start: "Features | None",
    ) -> None:
        self._store, self._data, self._recipe, self._compute, self._start = store, data, recipe, compute, start
        self._workers = store.workers if store.workers and store.workers.holds(data) else None

    def __len__(self) -> int:
        return len(self._data.X)

    def __getitem__(self, rows: np.ndarray | Tensor | slice) -> Tensor:
        """A copy of these rows' features, in their order."""
        rows = np.arange(len(self))[rows] if isinstance(rows, slice) else np.asarray(rows)
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        if not len(rows):
            return self._table.example[:0]
        if (whole := self.whole() if self._workers else self._table.whole) is not None:
            return whole.index_select(0, torch.from_numpy(rows.astype(np.int64)))
        gathered = None
        places = [places for _, places in self._store.blocks(self._data).split(rows)]
        for place, part in zip(places, self.map(_as_they_are, rows), strict=True):
            if gathered is None:
                gathered = part.new_empty(len(rows), *part.shape[1:])
            gathered[place] = part
        assert gathered is not None
        return gathered

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self._table.example.shape[1:]

    def whole(self) -> Tensor | None:
        """All features as one tensor, not to be written to, or None if they pass the budget."""
        if not isinstance(table := self._table, InMemory):
            return None
        if self._workers:
            self._fetch(table, self._workers)
        for block in range(len(table.blocks.rows)):
            table.fill(block, self._pieces)
        return table.whole

    def map(
        self,
        function: Callable[[Tensor, np.ndarray], T],
        rows: np.ndarray | None = None,
        combine: Callable[[T, T], T] | None = None,
    ) -> Iterator[T]:
        """`function(features, rows)` for each block of people among `rows`, run where their features are.

        `combine` joins the results of neighbouring blocks on the spot, so that at most `RUNS` come back.

        Blocks depend only on the data's shape and people, so results do not depend on where they were computed. A
        person is split only if their trials alone pass a block's size. On a cluster the functions and the recipe's
        `compute` are pickled: they should hold no signal, and return much less than they get.
        """
        rows, blocks = np.arange(len(self)) if rows is None else rows, self._store.blocks(self._data)
        parts = [(block, rows[places]) for block, places in blocks.split(rows)]
        runs = [list(run) for _, run in groupby(parts, lambda part: blocks.run(part[0]) if combine else part[0])]
        if self._workers and self.whole() is None:
            items = [(blocks.run(run[0][0]), np.concatenate([some for _, some in run])) for run in runs]
            return self._workers.map(_Task(self._recipe, self._compute, function, combine), items)
        results = ((function(self._read(block, some), some) for block, some in run) for run in runs)
        return (reduce(combine, run) if combine else next(run) for run in results)

    def _fetch(self, table: InMemory, workers: Workers) -> None:
        """Features that fit here cross the network once, which is less than every fold's sums would."""
        with table.fetching:
            if table.whole is None:
                items = [(table.blocks.run(block), rows) for block, rows in enumerate(table.blocks.rows)]
                for block, values in enumerate(workers.map(_Task(self._recipe, self._compute, _as_they_are), items)):
                    table.fill(block, lambda _, values=values: iter([values]))  # type: ignore[misc]

    @property
    def _table(self) -> FeatureTable:
        return self._store._table(self._data, self._recipe, self._example)

    def _example(self) -> Tensor:
        """The features of a trial of noise, which tell their shape without reading anyone's signal."""
        noise = np.random.default_rng(0).standard_normal((1, *self._data.X.shape[1:]), np.float32)
        with torch.no_grad():
            return self._compute(torch.from_numpy(noise))

    def _read(self, block: int, rows: np.ndarray) -> Tensor:
        table = self._table
        if table.fill(block, self._pieces):
            return table.read(rows)
        return torch.cat(list(self._pieces(rows)))

    def _pieces(self, rows: np.ndarray) -> Iterator[Tensor]:
        for some in in_pieces(rows, chunk_trials(self._data.X.shape)):
            X = self._signal(some)
            with torch.no_grad():
                piece = self._compute(X).to(HOST)
            yield piece

    def _signal(self, rows: np.ndarray) -> Tensor:
        if self._start is not None:
            return self._start[rows]
        return torch.from_numpy(self._data.X[rows]) if self._recipe == SIGNAL else self._store.signal(self._data, rows)


def _on_signal(function: Callable[[np.ndarray, Any], T], data: Source, person: tuple[np.ndarray, Any]) -> T:
    return function(feature_store.signal(data, person[0]).numpy(), person[1])


def _as_they_are(features: Tensor, rows: np.ndarray) -> Tensor:
    return features


@dataclass(frozen=True)
class _Task:
    """One result of `Features.map`, as a worker runs it with its own store."""

    recipe: Hashable
    compute: Callable[[Tensor], Tensor]
    function: Callable[[Tensor, np.ndarray], Any]
    combine: Callable[[Any, Any], Any] | None = None

    def __call__(self, data: Source, rows: np.ndarray) -> Any:
        with torch.no_grad():
            return next(feature_store.features(data, self.recipe, self.compute).map(self.function, rows, self.combine))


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


feature_store = FeatureStore()
