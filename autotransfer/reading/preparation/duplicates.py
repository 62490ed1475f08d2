"""Trials that are copies of each other, also in other units or after a trip through another file format."""

from functools import lru_cache

import numpy as np

from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.lazy import pieces

CHANNELS, SAMPLES, SKETCH = 16, 128, 12
CORRELATION = 0.9995
# Fewer changing values than this can agree by chance.
LEAST_VALUES = 24


def sketch(X: np.ndarray) -> np.ndarray:
    """(trials, 12): random projections of the waveforms, which lie close together for copies."""
    waveforms = _waveforms(X)
    return waveforms @ _directions(waveforms.shape[1])


@lru_cache(4)
def _directions(values: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((values, SKETCH), np.float32)


def copies(X: np.ndarray, sketches: np.ndarray | None = None) -> np.ndarray:
    """(pairs, 2): rows of X with the same waveform. Their `sketches` find candidates; correlation confirms them."""
    from scipy.spatial import KDTree

    if sketches is None:
        sketches = np.concatenate([sketch(piece) for piece in pieces(X)])
    rows = np.flatnonzero(sketches.any(axis=1))
    if len(rows) < 2:
        return np.empty((0, 2), int)
    reach = 2 * np.sqrt(2 * (1 - CORRELATION) * SKETCH)
    neighbours = KDTree(sketches[rows]).query(sketches[rows], k=4, distance_upper_bound=reach)[1]
    own, rank = np.nonzero((neighbours < len(rows)) & (neighbours != np.arange(len(rows))[:, None]))
    pairs = np.unique(np.sort(rows[np.column_stack([own, neighbours[own, rank]])], axis=1), axis=0)
    step = chunk_trials(X.shape)
    confirmed = [
        part[(_waveforms(X[part[:, 0]]) * _waveforms(X[part[:, 1]])).sum(axis=1) > CORRELATION]
        for part in (pairs[start : start + step] for start in range(0, len(pairs), step))
    ]
    return np.concatenate([pairs[:0], *confirmed])


def _waveforms(X: np.ndarray) -> np.ndarray:
    """Unit vectors of sample-to-sample changes, each channel weighing the same: drift and gain do not count."""
    start = max(0, (X.shape[2] - SAMPLES) // 2)
    changes = np.diff(X[:, :: -(-X.shape[1] // CHANNELS), start : start + SAMPLES].astype(np.float64))
    changes[np.count_nonzero(changes, axis=(1, 2)) < LEAST_VALUES] = 0
    changes /= np.linalg.norm(changes, axis=2, keepdims=True).clip(1e-300)
    flat = changes.reshape(len(X), changes.shape[1] * changes.shape[2])
    return (flat / np.linalg.norm(flat, axis=1, keepdims=True).clip(1e-300)).astype(np.float32)
