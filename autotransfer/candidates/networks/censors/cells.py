"""Which trials of a batch are compared with which."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from autotransfer.trials.sampling import codes_of


class Cells:
    """A batch cut into strata, and each stratum into one cell a subject.

    A stratum is a class in conditional mode, and otherwise the whole batch. Only `rows` of the batch take part, chosen
    so that every cell has two trials or more and every stratum two cells or more. "Trials" below are those rows,
    and `strata` counts their strata. Cells are numbered as they first appear, so the subjects' names do not matter.
    Under `--nuisance` a "subject" is a level of the column, and −1 where its value is missing.
    """

    def __init__(
        self, subject: Tensor, stratum: Tensor, dtype: torch.dtype = torch.float32, device: torch.device | None = None
    ) -> None:
        self._device, self._dtype = device or subject.device, dtype
        # The bookkeeping is many tiny steps, which NumPy takes several times faster than torch.
        subjects, strata = subject.cpu().numpy(), stratum.cpu().numpy()
        key = (subjects + 1) * (strata.max() + 1) + strata
        first = np.sort(np.unique(key, return_index=True)[1])
        first = first[(np.bincount(key)[key[first]] > 1) & (subjects[first] >= 0)]
        first = first[np.bincount(strata[first])[strata[first]] > 1]
        number = np.full(key.max() + 1, -1)
        number[key[first]] = np.arange(len(first))
        rows = np.flatnonzero(number[key] >= 0)
        self._cell, self._subject, self._stratum = number[key[rows]], subjects[first], strata[first]
        self.rows = self._tensor(rows)
        self.strata = len(set(self._stratum.tolist()))

    def __len__(self) -> int:
        return len(self._subject)

    def mean(self, values: Tensor) -> Tensor:
        """Of one value a cell: the mean over each stratum's subjects, then over the strata."""
        return self.weight @ values

    def mean_of_trials(self, values: Tensor) -> Tensor:
        """Of one value, or one row, a trial: the mean in each cell, then `mean`."""
        return self._trial_weight @ values

    def mean_of_pairs(self, values: Tensor, chosen: Tensor | None = None) -> Tensor:
        """Of (cells, cells) values: the mean over each stratum's pairs, or its `chosen` ones, then over the strata."""
        peers = self._stratum[:, None] == self._stratum
        pairs = peers & ~np.eye(len(self), dtype=bool)
        if chosen is not None:
            pairs &= chosen.cpu().numpy()
        weight = pairs / np.maximum(peers @ pairs.sum(1), 1)[:, None]
        return (values * self._real(weight / max(weight.sum(), 1))).sum()

    def shuffle(self) -> Tensor:
        """(trials,): a random permutation that keeps each trial in its stratum."""
        strata, order = self._stratum[self._cell], torch.randperm(len(self._cell)).numpy()
        permutation = np.empty_like(order)
        permutation[strata.argsort(kind="stable")] = order[strata[order].argsort(kind="stable")]
        return self._tensor(permutation)

    @cached_property
    def subject(self) -> Tensor:
        """(cells,): each cell's subject."""
        return self._tensor(self._subject)

    @cached_property
    def stratum(self) -> Tensor:
        """(cells,): each cell's stratum."""
        return self._tensor(self._stratum)

    @cached_property
    def of_trial(self) -> Tensor:
        """(trials,): each trial's cell."""
        return self._tensor(self._cell)

    @property
    def subject_number(self) -> Tensor:
        """(cells,), on the CPU: each cell's subject, numbered from 0 in the order in which they first appear."""
        first_cell = (self._subject[:, None] == self._subject).argmax(1)
        return torch.from_numpy(codes_of(first_cell))

    @cached_property
    def size(self) -> Tensor:
        """(cells,): how many trials each holds."""
        return self._real(np.bincount(self._cell))

    @cached_property
    def weight(self) -> Tensor:
        """(cells,): the weights of `mean`."""
        return self._real(self._weight)

    @cached_property
    def members(self) -> Tensor:
        """(cells, trials): 1 where the trial is in the cell."""
        return self._real(self._in_cell)

    @cached_property
    def reference(self) -> Tensor:
        """(cells, trials): 1 where the trial is in the cell's stratum, which is what the cell should look like."""
        return self._real(self._stratum[:, None] == self._stratum[self._cell])

    @cached_property
    def stratum_mean(self) -> Tensor:
        """(strata, trials): the weights that give each stratum's mean."""
        return self._real(self._in_stratum / self._in_stratum.sum(1, keepdims=True))

    @cached_property
    def contrast(self) -> tuple[Tensor, Tensor]:
        """Two distributions over (cells, trials): the true subject labels, and the mean of all their shuffles."""
        share = self._real(self._weight[:, None] * self.strata)
        return self.members * self._trial_weight, self.reference * self._trial_weight * share

    @cached_property
    def by_cell(self) -> tuple[Tensor, Tensor]:
        """Two (cells, largest cell) tensors: the trials of each cell, padded; and 1 for a trial, 0 for padding."""
        return self._padded(self._in_cell)

    @cached_property
    def by_stratum(self) -> tuple[Tensor, Tensor]:
        """As `by_cell`, for the strata."""
        return self._padded(self._in_stratum)

    @cached_property
    def _weight(self) -> np.ndarray:
        return 1 / (np.bincount(self._stratum)[self._stratum] * self.strata)

    @cached_property
    def _trial_weight(self) -> Tensor:
        return self._real((self._weight / np.bincount(self._cell))[self._cell])

    @cached_property
    def _in_cell(self) -> np.ndarray:
        return np.arange(len(self))[:, None] == self._cell

    @cached_property
    def _in_stratum(self) -> np.ndarray:
        return np.unique(self._stratum)[:, None] == self._stratum[self._cell]

    def _padded(self, groups: np.ndarray) -> tuple[Tensor, Tensor]:
        size = groups.sum(1, keepdims=True)
        present = np.arange(size.max()) < size
        trial = np.zeros(present.shape, np.int64)
        trial[present] = groups.nonzero()[1]
        return self._tensor(trial), self._real(present)

    def _real(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(self._dtype).to(self._device, non_blocking=True)

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(self._device, non_blocking=True)
