"""Split one person's trials into those that calibrate a model and those that score it."""

from dataclasses import dataclass

import numpy as np

from autotransfer.trials.trials import Trials

COUNTS = (1, 2, 5, 10, 20)
OTHER_SESSION, LATER_TRIALS = "other_session", "later_trials"
# Windows that agree in this many consecutive samples of every channel were cut from the same stretch.
SHARED_SAMPLES = 3
# A figure flatters if more than this share of its trials lie in a block with a calibration trial.
BLOCK_SHARE = 0.25


@dataclass(frozen=True)
class Split:
    """Rows of the person's trials. `in_block` is the share of `scored` in one unbroken run of a class with `given`."""

    given: np.ndarray
    scored: np.ndarray
    scored_on: str
    in_block: float


def calibration_splits(trials: Trials, label: np.ndarray) -> dict[int, Split]:
    """For each of `COUNTS` that the person's trials allow: the first so many of each class, and the trials to score.

    Those are the other sessions', if the first session and the others each hold all the person's classes, and else the
    later half of each class. None overlaps a calibration trial.
    """
    classes = np.unique(label)
    if len(classes) < 2:
        return {}
    scored_on, later = OTHER_SESSION, np.zeros(len(label), bool)
    if trials.session is not None:
        later = trials.session != trials.session[0]
    if any(len(np.unique(label[part])) < len(classes) for part in (later, ~later)):
        scored_on, later = LATER_TRIALS, np.zeros(len(label), bool)
        for rows in (np.flatnonzero(label == name) for name in classes):
            later[rows[len(rows) // 2 :]] = True
    pools, block = [np.flatnonzero(~later & (label == name)) for name in classes], _blocks(trials, label)
    splits = {}
    for count in (count for count in COUNTS if count <= min(map(len, pools))):
        given = np.sort(np.concatenate([pool[:count] for pool in pools]))
        scored = np.flatnonzero(later)
        scored = scored[~_overlapping(trials, given, scored)]
        if len(np.unique(label[scored])) == len(classes):
            splits[count] = Split(given, scored, scored_on, float(np.isin(block[scored], block[given]).mean()))
    return splits


def _blocks(trials: Trials, label: np.ndarray) -> np.ndarray:
    """Number the runs of consecutive trials that share their class, session and file."""
    columns = [column for column in (label, trials.session, trials.file) if column is not None]
    return np.concatenate([[0], np.any([column[1:] != column[:-1] for column in columns], axis=0).cumsum()])


def _overlapping(trials: Trials, given: np.ndarray, scored: np.ndarray) -> np.ndarray:
    """Which scored trials share samples with a given one: by their onsets, or without those by their values."""
    if trials.onset is not None and trials.file is not None and trials.sfreq:
        near = np.abs(trials.onset[scored, None] - trials.onset[given]) < (trials.X.shape[2] - 0.5) / trials.sfreq
        return np.asarray((near & (trials.file[scored, None] == trials.file[given])).any(1))
    if trials.X.shape[2] < SHARED_SAMPLES:
        return np.zeros(len(scored), bool)
    # Of two windows of one length that overlap, each holds an end of the other.
    ends = [trials.X[scored, :, :SHARED_SAMPLES], trials.X[scored, :, -SHARED_SAMPLES:]]
    found = np.isin(np.concatenate([_signatures(end) for end in ends], 1), _signatures(trials.X[given]))
    return np.asarray(found.any(1))


def _signatures(X: np.ndarray) -> np.ndarray:
    """A hash of every `SHARED_SAMPLES` consecutive samples, (trials, positions)."""
    factors = np.random.default_rng(0).integers(1, 2**63, X.shape[1] + SHARED_SAMPLES, dtype=np.uint64)
    bits = np.ascontiguousarray(X, np.float32).view(np.uint32).astype(np.uint64)
    samples = (bits * factors[SHARED_SAMPLES:, None]).sum(1)
    windows = np.lib.stride_tricks.sliding_window_view(samples, SHARED_SAMPLES, axis=1)
    return np.asarray((windows * (factors[:SHARED_SAMPLES] | np.uint64(1))).sum(2))
