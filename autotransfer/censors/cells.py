"""Which trials of a batch are compared with which."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor


class Cells:
    """A batch cut into strata, and each stratum into one cell a subject.

    A stratum is a class in conditional mode, and otherwise the whole batch. Only `rows` of the batch take part, chosen
    so that every cell has two trials or more and every stratum two cells or more. "Trials" below are those rows.
    Cells are numbered as they first appear, so that nothing depends on the subjects' names.
    """

    def __init__(self, subject: Tensor, stratum: Tensor, dtype: torch.dtype = torch.float32) -> None:
        self._device, self._dtype = subject.device, dtype
        # The bookkeeping is many tiny steps, which NumPy takes several times faster than torch.
        subjects, strata = subject.cpu().numpy(), stratum.cpu().numpy()
        key = subjects * (strata.max() + 1) + strata
        first = np.sort(np.unique(key, return_index=True)[1])
        first = first[np.bincount(key)[key[first]] > 1]
        first = first[np.bincount(strata[first])[strata[first]] > 1]
        number = np.full(key.max() + 1, -1)
        number[key[first]] = np.arange(len(first))
        rows = np.flatnonzero(number[key] >= 0)
        self._cell, self._subject, self._stratum = number[key[rows]], subjects[first], strata[first]
        self.rows = self._tensor(rows)

    def __len__(self) -> int:
        return len(self._subject)

    def mean(self, values: Tensor) -> Tensor:
        """Of one value a cell: the mean over each stratum's subjects, then over the strata."""
        return values @ self.weight

    def mean_of_trials(self, values: Tensor) -> Tensor:
        """Of one value a trial: the mean in each cell, then `mean`."""
        return values @ self.trial_weight

    def mean_of_pairs(self, values: Tensor, chosen: Tensor | None = None) -> Tensor:
        """Of (cells, cells) values: the mean over each stratum's pairs, or its `chosen` ones, then over the strata."""
        pairs = self._peers.clone().fill_diagonal_(0)
        if chosen is not None:
            pairs *= chosen
        in_stratum = self._peers @ pairs.sum(1)
        weight = pairs / in_stratum.clamp_min(1)[:, None]
        return (values * (weight / weight.sum().clamp_min(1))).sum()

    def shuffle(self) -> Tensor:
        """(trials,): a random permutation that keeps each trial in its stratum."""
        strata, order = self._stratum[self._cell], torch.randperm(len(self._cell)).numpy()
        permutation = np.empty_like(order)
        permutation[strata.argsort(kind="stable")] = order[strata[order].argsort(kind="stable")]
        return self._tensor(permutation)

    @cached_property
    def cell(self) -> Tensor:
        """(trials,): each trial's cell."""
        return self._tensor(self._cell)

    @cached_property
    def subject(self) -> Tensor:
        """(cells,): each cell's subject."""
        return self._tensor(self._subject)

    @cached_property
    def stratum(self) -> Tensor:
        """(cells,): each cell's stratum."""
        return self._tensor(self._stratum)

    @cached_property
    def size(self) -> Tensor:
        """(cells,): how many trials each holds."""
        return self._tensor(np.bincount(self._cell)).to(self._dtype)

    @cached_property
    def members(self) -> Tensor:
        """(cells, trials): 1 where the trial is in the cell."""
        return self._matches(np.arange(len(self)), self._cell)

    @cached_property
    def reference(self) -> Tensor:
        """(cells, trials): 1 where the trial is in the cell's stratum, which is what the cell should look like."""
        return self._matches(self._stratum, self._stratum[self._cell])

    @cached_property
    def strata(self) -> Tensor:
        """(strata, trials): 1 where the trial is in the stratum."""
        return self._matches(np.unique(self._stratum), self._stratum[self._cell])

    @cached_property
    def weight(self) -> Tensor:
        """(cells,): the weights of `mean`."""
        cells_in = np.bincount(self._stratum)
        return self._tensor(1 / (cells_in[self._stratum] * np.count_nonzero(cells_in))).to(self._dtype)

    @cached_property
    def trial_weight(self) -> Tensor:
        """(trials,): the weights of `mean_of_trials`."""
        return (self.weight / self.size)[self.cell]

    @cached_property
    def contrast(self) -> tuple[Tensor, Tensor]:
        """Two distributions over (cells, trials): the true subject labels, and the mean of all their shuffles."""
        true = self.members * self.trial_weight
        shuffled = self.reference * self.trial_weight
        return true, shuffled * (self.weight / shuffled.sum(1))[:, None]

    @cached_property
    def _peers(self) -> Tensor:
        return self._matches(self._stratum, self._stratum)

    def _matches(self, rows: np.ndarray, columns: np.ndarray) -> Tensor:
        return self._tensor((rows[:, None] == columns).astype(np.float32)).to(self._dtype)

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(self._device)
