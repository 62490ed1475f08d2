"""Per-subject scores as one figure with its uncertainty."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from autotransfer.selection.rule import QUARTILE

CONFIDENCE = 0.95


def describe(by_subject: pd.Series, bounds: tuple[float, float] = (0, 1)) -> dict[str, Any]:
    """Mean, lower quartile and a 95% interval of the mean, with the subject as the unit.

    The interval is Student's, as a bootstrap's is too narrow for the dozen subjects that a lab has. One subject says
    nothing about the spread between people, so their interval is the whole range. `bounds` are those of the measure.
    """
    values = by_subject.to_numpy(dtype=float)
    reach = stats.t.ppf((1 + CONFIDENCE) / 2, len(values) - 1) * stats.sem(values) if len(values) > 1 else 1.0
    return {
        "mean": float(values.mean()),
        "q25": float(np.quantile(values, QUARTILE)),
        "interval": np.clip([values.mean() - reach, values.mean() + reach], *bounds).tolist(),
        "subjects": {str(name): float(value) for name, value in by_subject.items()},
    }
