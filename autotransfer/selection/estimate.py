"""People's scores as one figure with its uncertainty, and whether that is above chance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from autotransfer.selection.rule import DECIMALS, QUARTILE, quantile_and_mean

CONFIDENCE = 0.95
# In cross-validation each person trains the models that score the others, so a chance likeness between two people
# lifts both their scores. Where labels mean nothing, the mean then varies up to twice as much as their spread says.
DEPENDENCE = 2.0
ABOVE_CHANCE, AT_CHANCE, BELOW_CHANCE = "above_chance", "not_detectable", "below_chance"


def describe(
    by_subject: pd.Series,
    bounds: tuple[float, float] = (0, 1),
    weights: pd.Series | None = None,
    cross_validated: bool = False,
) -> dict[str, Any]:
    """Mean, lower quartile and a 95% interval of the mean, with the subject as the unit.

    `bounds` are those of the measure. `weights`, by subject, are part of the figure where they are not equal.
    """
    values = by_subject.to_numpy(dtype=float)
    counts = np.ones(len(values)) if weights is None else weights[by_subject.index].to_numpy(dtype=float)
    lower, mean = quantile_and_mean(values, counts, QUARTILE)
    margin = reach(values, counts, cross_validated)
    names = by_subject.index.astype(str)
    figure = {
        "mean": float(mean),
        "q25": float(lower),
        "interval": np.clip([mean - margin, mean + margin], *bounds).tolist(),
        "subjects": dict(zip(names, values.tolist(), strict=True)),
    }
    if np.ptp(counts) > 1e-6 * counts.max():
        figure["weights"] = dict(zip(names, (counts / counts.mean()).tolist(), strict=True))
    return figure


def reach(values: np.ndarray, weights: np.ndarray, cross_validated: bool) -> float:
    """Half the width of the 95% interval of a weighted mean.

    With equal weights it is Student's, as a bootstrap's is too narrow for the dozen subjects that a lab has. One
    subject says nothing about the spread between people, so their interval is the whole range.
    """
    if len(values) < 2:
        return max(1.0, abs(float(values[0])))
    share = weights / weights.sum()
    variance = np.sum(share**2 * (values - share @ values) ** 2 / (1 - share).clip(1e-12))
    freedom = max(1.0, np.sum(share**2) ** 2 / np.sum(share**4) - 1)
    return float(
        stats.t.ppf((1 + CONFIDENCE) / 2, freedom) * np.sqrt(variance * (DEPENDENCE if cross_validated else 1))
    )


def against_chance(figure: Mapping[str, Any], chance: float) -> str:
    """The verdict on a figure: on which side of chance its whole interval lies."""
    low, high = (round(end - chance, DECIMALS) for end in figure["interval"])
    return ABOVE_CHANCE if low > 0 else BELOW_CHANCE if high < 0 else AT_CHANCE
