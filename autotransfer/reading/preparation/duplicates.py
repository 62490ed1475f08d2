"""Trials that are copies of each other, also in other units or after a trip through another file format."""

import numpy as np

CHANNELS, SAMPLES, SKETCH = 16, 128, 12
CORRELATION = 0.9995
# Fewer changing values than this can agree by chance.
LEAST_VALUES = 24
CHUNK = 256


def copies(X: np.ndarray) -> np.ndarray:
    """(pairs, 2): rows of X with the same waveform. Random projections find candidates; correlation confirms them."""
    from scipy.spatial import KDTree

    if X.shape[2] < 2:
        return np.empty((0, 2), int)
    directions = np.random.default_rng(0).standard_normal((_waveforms(X, np.arange(1)).shape[1], SKETCH), np.float32)
    chunks = np.array_split(np.arange(len(X)), len(X) // CHUNK + 1)
    sketches = np.concatenate([_waveforms(X, rows) @ directions for rows in chunks])
    rows = np.flatnonzero(sketches.any(axis=1))
    if len(rows) < 2:
        return np.empty((0, 2), int)
    reach = 2 * np.sqrt(2 * (1 - CORRELATION) * SKETCH)
    neighbours = KDTree(sketches[rows]).query(sketches[rows], k=4, distance_upper_bound=reach)[1]
    own, rank = np.nonzero((neighbours < len(rows)) & (neighbours != np.arange(len(rows))[:, None]))
    pairs = np.unique(np.sort(rows[np.column_stack([own, neighbours[own, rank]])], axis=1), axis=0)
    confirmed = [
        part[(_waveforms(X, part[:, 0]) * _waveforms(X, part[:, 1])).sum(axis=1) > CORRELATION]
        for part in np.array_split(pairs, len(pairs) // CHUNK + 1)
    ]
    return np.concatenate(confirmed)


def _waveforms(X: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Unit vectors of sample-to-sample changes, each channel weighing the same: drift and gain do not count."""
    start = max(0, (X.shape[2] - SAMPLES) // 2)
    changes = np.diff(X[rows, :: -(-X.shape[1] // CHANNELS), start : start + SAMPLES].astype(np.float64))
    changes[np.count_nonzero(changes, axis=(1, 2)) < LEAST_VALUES] = 0
    changes /= np.linalg.norm(changes, axis=2, keepdims=True).clip(1e-300)
    flat = changes.reshape(len(rows), changes.shape[1] * changes.shape[2])
    return (flat / np.linalg.norm(flat, axis=1, keepdims=True).clip(1e-300)).astype(np.float32)
