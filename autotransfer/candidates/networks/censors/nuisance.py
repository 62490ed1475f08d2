"""What the censors are pointed at: the subject, the session, or columns of the table."""

import numpy as np

from autotransfer.trials.dataset import Dataset
from autotransfer.trials.sampling import codes_of
from autotransfer.trials.weights import is_quantity

QUANTITY_LEVELS = 3
MISSING = -1


def censored_levels(data: Dataset, rows: np.ndarray, otherwise: str) -> np.ndarray:
    """(rows, nuisances): the `levels` of the search's nuisance columns or, if it names none, of `otherwise`.

    Where the data name no sessions, each subject is one. That serves `auto`.
    """
    if data.nuisance:
        return np.stack([levels(data.columns[name][rows]) for name in data.nuisance], 1)
    return codes_of((data.subject if otherwise == "subject" else data.session)[rows])[:, None]


def levels(values: np.ndarray) -> np.ndarray:
    """Number a column's groups from 0, or give `MISSING`. A quantity such as age is cut into bands of equal size."""
    known = np.isfinite(values) if values.dtype.kind in "fiu" else values != ""
    groups, numbers = values[known], np.full(len(values), MISSING)
    if is_quantity(values):
        groups = np.searchsorted(np.quantile(groups, np.arange(1, QUANTITY_LEVELS) / QUANTITY_LEVELS), groups)
    numbers[known] = codes_of(groups)
    return numbers
