"""Two-sided tests, effect sizes and intervals as JSON. A figure that too few values cannot carry is None."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from autotransfer.selection.estimate import CONFIDENCE
from autotransfer.selection.rule import DECIMALS
from autotransfer.trials.sampling import codes_of

# Below six, not even a gain in every subject reaches p < 0.05 in a rank test.
FEWEST = 6
FEWEST_FOLDS = 3
EXACT_RANKS = 50
PAIRED = ("interval", "effect_size", "t_p", "t_holm", "wilcoxon_p", "wilcoxon_holm")


def holm(p: Sequence[float], family: int = 0) -> list[float]:
    """Holm's (1979) adjusted p-values. A larger `family` counts hypotheses that were dropped untested, as p = 1."""
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(np.take(p, order) * (max(family, len(p)) - np.arange(len(p))))
    return list(adjusted.clip(max=1).tolist())


def paired(
    differences: pd.DataFrame,
    family: int = 0,
    fold_of: Mapping[str, int] | None = None,
    weights: pd.Series | None = None,
) -> dict[str, dict[str, Any]]:
    """Whether each row of comparisons × subjects differs from zero. `effect_size` is Cohen's d of the differences.

    The subjects of one fold share its trained models, and so their luck. With `fold_of`, tests and intervals take the
    fold as the independent unit. With `weights`, each subject's difference counts by theirs.
    """
    values = differences.to_numpy(dtype=float)
    if weights is not None and values.size:
        values = values * (weights[differences.columns] / weights[differences.columns].mean()).to_numpy()
    values = values.round(DECIMALS)
    rows = [{"difference": float(row.mean()), **dict.fromkeys(PAIRED)} for row in values]
    folds = np.array([fold_of[name] for name in differences.columns] if fold_of else range(values.shape[1]))
    if rows and values.shape[1] >= FEWEST and len(set(folds)) >= FEWEST_FOLDS:
        ranks = [_wilcoxon(_fold_means(row, folds)) for row in values]
        t, intervals = [], []
        for row, rank in zip(values, ranks, strict=True):
            error, freedom = standard_error(row, folds)
            # Equal differences have no t statistic. Their signs are all the evidence there is.
            t.append(float(2 * stats.t.sf(abs(row.mean()) / error, freedom)) if np.ptp(row) else rank)
            reach = stats.t.ppf((1 + CONFIDENCE) / 2, freedom) * error
            intervals.append([float(row.mean() - reach), float(row.mean() + reach)])
        sizes = [float(row.mean() / row.std(ddof=1)) if np.ptp(row) else None for row in values]
        for row, *figures in zip(rows, intervals, sizes, t, holm(t, family), ranks, holm(ranks, family), strict=True):
            row.update(zip(PAIRED, figures, strict=True))
    return dict(zip(differences.index, rows, strict=True))


def standard_error(values: np.ndarray, folds: np.ndarray) -> tuple[float, int]:
    """That of the mean of subjects' values, from the spread of their folds' means, and its degrees of freedom.

    A few folds may agree by chance, so it is never taken to be below that of independent subjects.
    """
    means = _fold_means(values, folds)
    return float(max(stats.sem(means), stats.sem(values))), len(means) - 1


def gain_p_value(gains: np.ndarray, folds: np.ndarray) -> float:
    """The one-sided p-value of a mean gain above zero, with the fold as the unit."""
    error, freedom = standard_error(gains, folds)
    return float(stats.t.sf(gains.mean() / error, freedom)) if error > 0 else 1.0


def _fold_means(values: np.ndarray, folds: np.ndarray) -> np.ndarray:
    index = codes_of(folds)
    return (np.bincount(index, values) / np.bincount(index)).round(DECIMALS)


def welch(groups: Mapping[str, Any], reference: str) -> dict[str, dict[str, Any]]:
    """Each group's mean against the reference group's, without assuming equal variances."""
    return _against(groups, reference, "mean", np.mean, lambda a, b: stats.ttest_ind(a, b, equal_var=False))


def levene(groups: Mapping[str, Any], reference: str) -> dict[str, dict[str, Any]]:
    """Each group's spread against the reference group's, about their medians."""
    return _against(groups, reference, "deviation", lambda a: a.std(ddof=1) if len(a) > 1 else None, stats.levene)


def _against(
    groups: Mapping[str, Any], reference: str, figure: str, measure: Callable[..., Any], test: Callable[..., Any]
) -> dict[str, dict[str, Any]]:
    samples = {name: np.asarray(values, dtype=float).round(DECIMALS) for name, values in groups.items()}
    control = samples.get(reference, np.empty(0))
    p = {
        name: float(test(values, control).pvalue)
        for name, values in samples.items()
        if name != reference and all(len(side) >= FEWEST and len(set(side)) > 2 for side in (values, control))
    }
    adjusted = dict(zip(p, holm(list(p.values())), strict=True))
    return {
        name: {"n": len(values), figure: measure(values), "p": p.get(name), "holm": adjusted.get(name)}
        for name, values in samples.items()
    }


def _wilcoxon(differences: np.ndarray) -> float:
    """The method is named because SciPy's own choice, given ties, is a permutation test that takes a second."""
    moved = differences[differences != 0]
    if not len(moved):
        return 1.0
    return float(stats.wilcoxon(moved, method="exact" if len(moved) <= EXACT_RANKS else "asymptotic").pvalue)
