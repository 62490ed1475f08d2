"""Split one person's trials into those that calibrate a model and those that score it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autotransfer.trials.sampling import codes_of
from autotransfer.trials.trials import Trials

COUNTS = (1, 2, 5, 10, 20)
VALUE_COUNTS = (10, 30, 100, 300)
"""Of all trials, for continuous values."""
OTHER_SESSION, LATER_TRIALS = "other_session", "later_trials"
# Windows that agree in this many consecutive samples of every channel were cut from the same stretch.
SHARED_SAMPLES = 3
# A figure flatters if more than this share of its trials lie in a block with a calibration trial.
BLOCK_SHARE = 0.25


@dataclass(frozen=True)
class Split:
    """Rows of the person's trials. `in_block` is the share of `scored` in one block of a class with `given`."""

    given: np.ndarray
    scored: np.ndarray
    scored_on: str
    in_block: float
    seconds: float | None = None
    """Of signal in `given`."""


def calibration_splits(trials: Trials, label: np.ndarray, counts: Sequence[int] = COUNTS) -> dict[int, Split]:
    """For each of `counts` that the person's trials allow: the first so many of each class, and the trials to score.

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
    pools = [np.flatnonzero(~later & (label == name)) for name in classes]
    blocks = _blocks(trials, label, scored_on)
    splits = {}
    for count in (count for count in counts if count <= min(map(len, pools))):
        given = np.sort(np.concatenate([pool[:count] for pool in pools]))
        scored = np.flatnonzero(later)
        scored = scored[~_overlapping(trials, given, scored)]
        if len(np.unique(label[scored])) == len(classes):
            in_block = np.any([np.isin(block[scored], block[given]) for block in blocks], axis=0)
            splits[count] = Split(given, scored, scored_on, float(in_block.mean()))
    return splits


def value_splits(trials: Trials, counts: Sequence[int] = VALUE_COUNTS) -> dict[int, Split]:
    """For each of `counts` that the trials allow: so many from the sessions' starts, and their later halves."""
    session = np.zeros(len(trials)) if trials.session is None else trials.session
    progress = np.empty(len(trials))
    for rows in (np.flatnonzero(session == name) for name in np.unique(session)):
        progress[rows] = (np.arange(len(rows)) + 0.5) / len(rows)
    pool, later, splits = np.argsort(progress, kind="stable"), np.flatnonzero(progress > 0.5), {}
    # The last count takes what there is, if that is nearer to it than to the one before.
    for count in (count for count in counts if 0.6 * count <= len(trials) - len(later)):
        given = np.sort(pool[: min(count, len(trials) - len(later))])
        if len(scored := later[~_overlapping(trials, given, later)]) > 1:
            splits[count] = Split(given, scored, LATER_TRIALS, 0.0, _seconds(trials, given))
    return splits


def _seconds(trials: Trials, rows: np.ndarray) -> float | None:
    """How long it takes to record these trials, which may overlap."""
    if not trials.sfreq:
        return None
    window = trials.X.shape[2] / trials.sfreq
    steps = np.diff(trials.onset) if trials.onset is not None else np.empty(0)
    return len(rows) * float(min(window, np.median(steps[steps > 0])) if (steps > 0).any() else window)


def _blocks(trials: Trials, label: np.ndarray, scored_on: str) -> list[np.ndarray]:
    """Ways of numbering the trials in which those with one number share their class and the time of their recording.

    One is by unbroken runs of a class, which the end of a file does not break. The others are by sessions or files that
    hold one class only.
    """
    order = np.arange(len(label))
    if trials.onset is not None and trials.file is None and trials.session is None:
        order = np.argsort(trials.onset, kind="stable")
    columns = [label, trials.session] if scored_on == OTHER_SESSION and trials.session is not None else [label]
    breaks = np.any([column[order][1:] != column[order][:-1] for column in columns], axis=0)
    blocks = [np.concatenate([[0], breaks.cumsum()])[order.argsort()]]
    for column in (column for column in (trials.session, trials.file) if column is not None):
        part = codes_of(column)
        classes = np.bincount(np.unique(part * (label.max() + 1) + label) // (label.max() + 1))
        blocks.append(np.where(classes[part] == 1, part, -1 - np.arange(len(part))))
    return blocks


def overlaps(trials: Trials, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(rows, others): which of one person's windows share signal, as far as their onsets say."""
    if trials.onset is None or not trials.sfreq:
        return np.zeros((len(rows), len(others)), bool)
    near = np.abs(trials.onset[rows, None] - trials.onset[others]) < (trials.X.shape[2] - 0.5) / trials.sfreq
    for column in (trials.file, trials.session):
        if column is not None:
            near &= column[rows, None] == column[others]
    return np.asarray(near)


def _overlapping(trials: Trials, given: np.ndarray, scored: np.ndarray) -> np.ndarray:
    """Which scored trials share samples with a given one: by their onsets, or without those by their values."""
    if trials.onset is not None and trials.sfreq and (trials.file is not None or trials.session is not None):
        return np.asarray(overlaps(trials, scored, given).any(1))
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
