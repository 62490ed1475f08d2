"""Trials that are copies of each other, and recordings that repeat a stretch of each other.

Copies are found also in other units, shifted or cropped, or after a trip through another file format. A recording is
remembered by a few short pieces around its sharpest changes. Which pieces are kept depends on their shape alone, so a
copy keeps the same ones. Two recordings overlap if their pieces match at one and the same delay.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from autotransfer.reading.recording import Landmarks, Part
from autotransfer.trials.channel_names import keys
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.lazy import pieces
from autotransfer.trials.sampling import in_pieces
from autotransfer.trials.trials import SharedSignal

CHANNELS, SAMPLES, SKETCH = 16, 128, 12
CORRELATION = 0.9995
# Fewer changing values than this can agree by chance.
LEAST_VALUES = 24
LANDMARK_CHANNELS, PIECE_SAMPLES, MOST_PIECES = 3, 48, 256
LEAST_MATCHES = 4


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
    confirmed = [
        part[(_waveforms(X[part[:, 0]]) * _waveforms(X[part[:, 1]])).sum(axis=1) > CORRELATION]
        for part in in_pieces(pairs, chunk_trials(X.shape))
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


def landmarks(signal: np.ndarray, names: Sequence[str], sfreq: float) -> Landmarks:
    """signal: (channels, samples), unfiltered."""
    from scipy.ndimage import maximum_filter1d

    starts, pieces = [], []
    for channel in np.argsort(keys(names))[:LANDMARK_CHANNELS]:
        change = np.abs(np.diff(signal[channel]))
        peaks = np.flatnonzero((change == maximum_filter1d(change, PIECE_SAMPLES // 2 + 1)) & (change > 0))
        starts.append(peaks[peaks + PIECE_SAMPLES <= signal.shape[1]])
        pieces.append(signal[channel][starts[-1][:, None] + np.arange(PIECE_SAMPLES)])
    changes = np.diff(np.concatenate(pieces))
    changes /= np.linalg.norm(changes, axis=1, keepdims=True)
    # A lone spike or step looks the same in every recording.
    telling = np.flatnonzero(np.abs(changes).max(axis=1, initial=0) < 0.65)
    rank = np.abs(changes[telling] @ np.random.default_rng(0).standard_normal(PIECE_SAMPLES - 1))
    kept = telling[np.argsort(rank)[:MOST_PIECES]]
    shapes = np.pad(changes[kept], ((0, 0), (1, 0))).cumsum(axis=1).astype(np.float32)
    return Landmarks(np.concatenate(starts)[kept], shapes, signal.shape[1], sfreq)


def shared_signal(parts: Sequence[Part]) -> tuple[SharedSignal, ...]:
    """The pairs of recordings that hold the same stretch of signal."""
    known = [(part.trials, part.landmarks) for part in parts if part.landmarks and len(part.landmarks.starts)]
    if len(known) < 2:
        return ()
    owner = np.repeat(np.arange(len(known)), [len(marks.starts) for _, marks in known])
    starts = np.concatenate([marks.starts for _, marks in known])
    pairs = copies(np.concatenate([marks.shapes for _, marks in known])[:, None])
    # A piece that recurs at another time within its recording is mains hum or a test signal.
    recurs = (owner[pairs[:, 0]] == owner[pairs[:, 1]]) & (starts[pairs[:, 0]] != starts[pairs[:, 1]])
    pairs = pairs[~np.isin(pairs, pairs[recurs]).any(axis=1) & (owner[pairs[:, 0]] != owner[pairs[:, 1]])]
    delays: dict[tuple[int, int], Counter[int]] = defaultdict(Counter)
    for first, second in pairs:
        delays[owner[first], owner[second]][starts[first] - starts[second]] += 1
    found = []
    for (first, second), counts in delays.items():
        (one, ours), (other, theirs) = known[first], known[second]
        delay, matches = counts.most_common(1)[0]
        begin, end = max(0, delay), min(ours.samples, theirs.samples + delay)
        expected = min(((begin <= own) & (own < end)).sum() for own in (ours.starts, theirs.starts + delay))
        if matches >= max(LEAST_MATCHES, expected / 4):
            whose = [None if trials.subject is None else str(trials.subject[0]) for trials in (one, other)]
            found.append(
                SharedSignal((one.source, other.source), (whose[0], whose[1]), float(end - begin) / ours.sfreq)
            )
    return tuple(found)
