"""Recordings that repeat a stretch of each other, though shifted, cropped or in other units.

Each recording is remembered by a few short pieces around its sharpest changes. Which pieces are kept depends on their
shape alone, so a copy keeps the same ones. Two recordings overlap if their pieces match at one and the same delay.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from autotransfer.reading.preparation.duplicates import copies
from autotransfer.reading.recording import Landmarks, Part
from autotransfer.trials.channel_names import keys
from autotransfer.trials.trials import SharedSignal

CHANNELS, PIECE_SAMPLES, MOST_PIECES = 3, 48, 256
LEAST_MATCHES = 4


def landmarks(signal: np.ndarray, names: Sequence[str], sfreq: float) -> Landmarks:
    """signal: (channels, samples), unfiltered."""
    from scipy.ndimage import maximum_filter1d

    starts, pieces = [], []
    for channel in np.argsort(keys(names))[:CHANNELS]:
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
