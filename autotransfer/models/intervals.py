"""Intervals around predicted values that hold nine in ten of a new person's true ones."""

from typing import Any

import numpy as np

from autotransfer.trials.sampling import codes_of

COVERAGE = 0.9
# Errors may grow with the value. They are measured in this many bands of it, if each gets so many distinct targets.
BANDS, TARGETS_A_BAND = 5, 200


def fit_intervals(truth: np.ndarray, values: np.ndarray, subject: np.ndarray) -> dict[str, Any]:
    """Conformal intervals as JSON, from `values` (trials, outputs) of models that were not trained on those people.

    For each output, `reach` is half the interval's width `at` some predicted values. Every person counts the same.
    """
    person = codes_of(subject)
    fitted = [_fit(true, said, person) for true, said in zip(truth.T, values.T, strict=True)]
    return {"at": [at.tolist() for at, _ in fitted], "reach": [reach.tolist() for _, reach in fitted]}


def interval(intervals: dict[str, Any], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The low and the high end for each of `values`, (trials, outputs)."""
    curves = zip(values.T, intervals["at"], intervals["reach"], strict=True)
    reach = np.column_stack([np.interp(said, at, own) for said, at, own in curves])
    return values - reach, values + reach


def _fit(truth: np.ndarray, values: np.ndarray, person: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    errors, weight = np.abs(truth - values).astype(float), 1 / np.bincount(person)[person]
    count = int(np.clip(len(np.unique(truth)) // TARGETS_A_BAND, 1, BANDS))
    bands = np.array_split(np.argsort(values), count)
    at = np.array([np.median(values[rows]) for rows in bands], float)
    # Partly the same everywhere, as a new person may err where the others did not.
    scale = np.array([0.75 * errors[rows].mean() + 0.25 * errors.mean() for rows in bands]) + 1e-30
    errors /= np.interp(values, at, scale)

    def quantile(level: float) -> float:
        return float(np.quantile(errors, min(level, 1), weights=weight, method="inverted_cdf"))

    # Conformal prediction takes the level (n + 1) / n times as high. A person's errors go together, so n lies between
    # the numbers of people and of trials: it is what the spread of people's own coverage amounts to.
    covered = np.bincount(person, weight * (errors <= quantile(COVERAGE)))
    independent = len(covered) * max(1.0, COVERAGE * (1 - COVERAGE) / (covered.var() + 1e-12))
    return at, scale * quantile(COVERAGE * (1 + 1 / min(independent, len(errors))))
