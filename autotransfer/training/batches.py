"""Which trials go together into a step."""

from collections.abc import Iterator

import numpy as np

from autotransfer.training.config import Config

TRIALS_A_CELL = 4


class Batches:
    """One pass is an epoch: as many trials as there are, in batches of nearly equal size. Yields positions.

    A censor needs several trials in each (subject, class) cell, so its batches hold a few subjects with many trials
    each. Subjects are drawn evenly, and each one's trials without replacement until they run out.
    """

    def __init__(self, subject: np.ndarray, classes: int, config: Config, rng: np.random.Generator) -> None:
        self._rng = rng
        self._trials = len(subject)
        self._steps = max(1, min(-(-len(subject) // config.batch_size), len(subject) // 2))
        order = np.argsort(subject, kind="stable")
        self._members = np.split(order, np.flatnonzero(np.diff(subject[order])) + 1)
        self._unused = [members[:0] for members in self._members]
        self._subjects_a_batch = config.subjects_per_batch
        if self._subjects_a_batch is None and config.censored:
            size = self._trials // self._steps
            enough_to_fill = -(-size * len(self._members) // self._trials)
            self._subjects_a_batch = max(2, size // (TRIALS_A_CELL * classes), enough_to_fill)

    def __len__(self) -> int:
        return self._steps

    def __iter__(self) -> Iterator[np.ndarray]:
        for shuffled in np.array_split(self._rng.permutation(self._trials), self._steps):
            yield shuffled if self._subjects_a_batch is None else self._few_subjects(len(shuffled))

    def _few_subjects(self, size: int) -> np.ndarray:
        chosen = self._rng.permutation(len(self._members))[: self._subjects_a_batch]
        share, extra = divmod(size, len(chosen))
        return np.concatenate([self._draw(subject, share + (k < extra)) for k, subject in enumerate(chosen)])

    def _draw(self, subject: int, count: int) -> np.ndarray:
        unused = self._unused[subject]
        while len(unused) < count:
            unused = np.concatenate([unused, self._rng.permutation(self._members[subject])])
        self._unused[subject] = unused[count:]
        return unused[:count]
