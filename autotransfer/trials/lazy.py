"""Signals that stay where they are until some rows are asked for, and the passes that work on them as on an array."""

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from autotransfer.errors import InputError
from autotransfer.trials.chunks import BLOCK_VALUES, chunk_trials
from autotransfer.trials.memory import room_for_trials, size_text
from autotransfer.trials.sampling import in_pieces


class Origin(Protocol):
    """Where a lazy array's trials come from."""

    def read(self, rows: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class LazySignal:
    """`Trials.X` of a trial store: float32 (trials, channels, samples). Indexing reads those trials into an array.

    It pickles without any signal, so a worker that gets it reads for itself.
    """

    origin: Origin
    rows: np.ndarray = field(repr=False)
    """Of the origin."""
    trial_shape: tuple[int, int]
    measures: Callable[[], Mapping[str, np.ndarray]] | None = field(default=None, repr=False)
    """Loads what was measured of each of the origin's trials when it was written."""
    digest: str | None = None
    """What `signal_digest` would find."""

    dtype = np.dtype(np.float32)
    ndim = 3

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.rows), *self.trial_shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    @property
    def power(self) -> np.ndarray | None:
        """Each trial's variance over time, averaged over channels, if that is known without reading."""
        return self.measures()["power"][self.rows] if self.measures else None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> np.ndarray:
        first, *rest = index if isinstance(index, tuple) else (index,)
        if first is Ellipsis:
            first, rest = slice(None), [Ellipsis, *rest]
        rows = self.rows[first if isinstance(first, slice) or not np.size(first) else np.asarray(first)]
        if not rows.ndim:
            return self.origin.read(rows[None])[(0, *rest)]
        kept = np.empty((0, *self.trial_shape), self.dtype)[(slice(None), *rest)]
        size = len(rows) * math.prod(kept.shape[1:]) * self.dtype.itemsize
        if size > max(room_for_trials(), 4 * BLOCK_VALUES):
            raise InputError(
                f"{len(rows):,} trials of the store were asked for at once. They take {size_text(size)}, and the "
                f"memory has room for {size_text(room_for_trials())}. Take fewer at a time, or raise --memory."
            )
        if not rest and len(rows):
            return self.origin.read(rows)
        parts = (self.origin.read(some) for some in in_pieces(rows, chunk_trials(self.shape)))
        return np.concatenate([kept, *(part[(slice(None), *rest)].copy() for part in parts)])

    def __iter__(self) -> Iterator[np.ndarray]:
        for piece in pieces(self):
            yield from piece

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)


def pieces(X: Any) -> Iterator[np.ndarray]:
    """The trials in order, a few megabytes at a time."""
    step = chunk_trials(X.shape)
    return (X[start : start + step] for start in range(0, len(X), step))


def take_rows(X: Any, rows: Any) -> Any:
    """`X[rows]`, which stays lazy if X is."""
    if not isinstance(X, LazySignal):
        return X[rows]
    kept = X.rows[rows]
    return X if np.array_equal(kept, X.rows) else replace(X, rows=kept, digest=None)


def signal_digest(X: Any) -> str:
    """The SHA-256 of the values, which is the same in memory and in a store."""
    if isinstance(X, LazySignal) and X.digest:
        return X.digest
    digest = hashlib.sha256()
    for piece in pieces(X):
        digest.update(np.ascontiguousarray(piece).data)
    return digest.hexdigest()


def per_trial(measure: Callable[[np.ndarray], Mapping[str, np.ndarray]], X: Any) -> dict[str, np.ndarray]:
    """Arrays with a row a trial, which `measure` makes from each trial alone. A store has them already."""
    if isinstance(X, LazySignal) and X.measures:
        stored, example = X.measures(), measure(np.ones((1, *X.trial_shape), X.dtype))
        if all(name in stored and stored[name].shape[1:] == values.shape[1:] for name, values in example.items()):
            return {name: stored[name][X.rows] for name in example}
    parts = [measure(piece) for piece in pieces(X)] or [measure(X[:0])]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def computed(X: LazySignal, function: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> LazySignal:
    """The trials as `function(X[rows], rows)` changes them, whenever they are read."""
    origin = _Computed(X, function)
    _, channels, samples = origin.read(np.arange(1)).shape
    return LazySignal(origin, np.arange(len(X)), (channels, samples))


@dataclass(frozen=True)
class _Computed:
    X: LazySignal
    function: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def read(self, rows: np.ndarray) -> np.ndarray:
        parts = np.array_split(rows, -(-len(rows) // chunk_trials(self.X.shape)))
        return np.concatenate([self.function(self.X[part], part) for part in parts], dtype=np.float32)
