"""Which trials a fit trains on, and which go together into a step."""

from collections.abc import Iterator

import numpy as np

from autotransfer.candidates.networks.config import Config
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.sampling import cells_of, codes_of

TRIALS_A_CELL = 4
# How far `min_batches` may shrink a batch: two subjects of four classes.
SMALLEST_BATCH = 32


class Batches:
    """One pass is an epoch: every trial once, in batches of nearly equal size. Yields positions.

    A censor needs several trials in each (subject, class) cell, so its batches hold a few subjects with many trials
    each: about `subjects_per_batch` runs of one subject's trials. An uncensored config gets the same batches, so that
    it differs from its censored twin in the censor alone. `grouped=False` shuffles the trials instead.
    """

    def __init__(
        self, subject: np.ndarray, classes: int, config: Config, rng: np.random.Generator, grouped: bool = True
    ) -> None:
        self._rng = rng
        self._subject = codes_of(subject)
        self._counts = np.bincount(self._subject)
        steps = max(-(-len(subject) // config.batch_size), min(config.min_batches, len(subject) // SMALLEST_BATCH))
        # Batch norm cannot train on a single trial.
        self._steps = max(1, min(steps, len(subject) // 2))
        size = len(subject) // self._steps
        self._run = None
        if grouped:
            together = config.subjects_per_batch or max(2, size // (TRIALS_A_CELL * classes))
            self._run = 1 if together >= len(self._counts) else max(1, size // together)

    def __len__(self) -> int:
        return self._steps

    def __iter__(self) -> Iterator[np.ndarray]:
        order = self._rng.permutation(len(self._subject))
        if self._run:
            order = order[self._subject[order].argsort(kind="stable")]
            order = order[self._due(self._run).argsort(kind="stable")]
        return iter(np.array_split(order, self._steps))

    def _due(self, run: int) -> np.ndarray:
        """When in the epoch each trial is due, subject after subject. A subject's runs are spread evenly over it."""
        return np.concatenate(
            [
                ((np.arange(runs) + self._rng.random(runs)) / runs)[np.arange(count) * runs // count]
                for count, runs in zip(self._counts, np.maximum(1, self._counts // run), strict=True)
            ]
        )


def subset(data: Dataset, rows: np.ndarray, config: Config, rng: np.random.Generator) -> np.ndarray:
    """Apply `class_ratio`, then `train_fraction`, to every (subject, class) cell. Each keeps at least one trial."""
    if config.train_fraction == 1 and config.class_ratio is None:
        return rows
    cell = cells_of(data.target[rows], data.subject[rows])
    values, first, sizes = np.unique(cell, return_index=True, return_counts=True)
    subject = data.subject[rows[first]]
    kept = []
    for value, size, owner in zip(values, sizes.tolist(), subject, strict=True):
        if config.class_ratio is not None:
            size = int(min(size, config.class_ratio * sizes[subject == owner].min()))
        kept.append(rng.permutation(rows[cell == value])[: max(1, round(config.train_fraction * size))])
    return np.sort(np.concatenate(kept))
