"""The lower-quartile rule, the leave-out estimate and how stable the choice is, as pure functions of a score table.

A score table has the columns `config`, `subject` and `balanced_accuracy`. It may have `method`, `stage` and `split`,
a `weight` for each subject where they do not count equally, and a `margin`: how far a config's mean may lie below the
best mean for it still to win.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

QUARTILE = 0.25
NO_CENSOR, ENSEMBLE, CENSORED_ENSEMBLE = "none", "ensemble", "censored_ensemble"
UNCENSORED = (NO_CENSOR, ENSEMBLE)
# Figures that differ only by the order of a sum are ties.
DECIMALS = 10
DRAWS = 1000
# With one label a person, people are mostly all right or all wrong. A good model's lower quartile may then be 0, while
# a coin's is near a half.
ONE_LABEL_MARGIN = 0.03


def criterion(quantile: float) -> str:
    """What a reader calls the quantile by which the rule selects."""
    return {0: "minimum", 0.25: "lower quartile", 0.5: "median"}.get(quantile, f"{quantile:g} quantile")


def _rows(scores: pd.DataFrame, split: str, stage: str = "validate") -> pd.DataFrame:
    for column, value in (("split", split), ("stage", stage)):
        if column in scores:
            scores = scores[scores[column] == value]
    return scores


def subject_scores(scores: pd.DataFrame, split: str = "validation", stage: str = "validate") -> pd.DataFrame:
    """Configs × subjects, with folds and seeds averaged within a subject."""
    return _rows(scores, split, stage).groupby(["config", "subject"])["balanced_accuracy"].mean().unstack()


def subject_weights(scores: pd.DataFrame, split: str = "validation") -> pd.Series:
    """How much each subject counts, in the order of the columns of `subject_scores`."""
    rows = _rows(scores, split)
    return (rows if "weight" in rows else rows.assign(weight=1.0)).groupby("subject")["weight"].mean()


def _margin(scores: pd.DataFrame) -> float:
    return float(scores["margin"].max()) if "margin" in scores else np.inf


def uncensored(scores: pd.DataFrame) -> set[str]:
    """The configs without a censor. Where the table has no `method`, that is the one called `none`."""
    return set(scores["config"][scores["method" if "method" in scores else "config"].isin(UNCENSORED)])


def comparable(table: pd.DataFrame) -> pd.Series:
    """Which configs compete. One that lacks subjects which another has could win by missing the hard ones."""
    complete = table.notna().all(axis=1)
    return complete | (not complete.any())


def quantile_and_mean(values: np.ndarray, weights: np.ndarray, quantile: float) -> tuple[np.ndarray, np.ndarray]:
    """The weighted quantile and mean of the values that are not NaN, for each row of `weights`, (..., values).

    The quantile is the mean of the sorted values over a stretch as wide as one average person. With equal weights,
    or with the counts of a resample, that is NumPy's.
    """
    order = np.argsort(values)[: np.isfinite(values).sum()]
    values, weights = values[order], weights[..., order]
    weights = weights * (len(values) / weights.sum(-1, keepdims=True))
    ends, start = weights.cumsum(-1), quantile * (len(values) - 1)
    inside = ends.clip(start, start + 1) - (ends - weights).clip(start, start + 1)
    return inside @ values, weights @ values / len(values)


def rank(
    table: pd.DataFrame,
    preferred: Collection[str] = (),
    quantile: float = QUARTILE,
    weights: pd.Series | None = None,
    margin: float = np.inf,
) -> pd.DataFrame:
    """Columns `config`, `q25` and `mean`, best first. Ties go to the higher mean, then to a preferred config."""
    counts = np.ones(table.shape[1]) if weights is None else weights[table.columns].to_numpy()
    lower, mean = np.array([quantile_and_mean(row, counts, quantile) for row in table.to_numpy(dtype=float)]).T
    competes = comparable(table).to_numpy()
    behind = (mean[competes].max() - margin - mean).clip(0).round(DECIMALS)
    keys = (~table.index.isin(preferred), -mean.round(DECIMALS), -lower.round(DECIMALS), behind, ~competes)
    ranking = pd.DataFrame({"config": table.index, "q25": lower, "mean": mean})
    return ranking.iloc[np.lexsort(keys)].reset_index(drop=True)


def select(scores: pd.DataFrame, quantile: float = QUARTILE) -> pd.DataFrame:
    """The ranking of the validate stage's configs on their validation scores."""
    return rank(subject_scores(scores), uncensored(scores), quantile, subject_weights(scores), _margin(scores))


def winners_without_each(
    table: np.ndarray,
    weights: np.ndarray,
    quantile: float,
    preferred: np.ndarray | bool = False,
    margin: float = np.inf,
) -> np.ndarray:
    """For each column of (configs, subjects): the row that `rank` puts first without that column."""
    return _first([_without_each(row, weights, quantile) for row in table], preferred, margin)


def _without_each(values: np.ndarray, weights: np.ndarray, quantile: float) -> np.ndarray:
    """(2, values): `quantile_and_mean` without each value in turn, from one running sum of them all."""
    order = np.argsort(values)[: np.isfinite(values).sum()]
    figures = np.tile(np.array(quantile_and_mean(values, weights, quantile))[:, None], len(values))
    if len(order) > 1:
        values, weights = values[order], weights[order]
        ends, sums = (np.concatenate([[0], each.cumsum()]) for each in (weights, weights * values))
        rest = ends[-1] - weights
        width = rest / (len(order) - 1)
        stretch = (quantile * (len(order) - 2) + np.array([[0], [1]])) * width
        skipped = weights * (stretch > ends[:-1])
        low, high = np.interp(stretch + skipped, ends, sums) - skipped * values
        figures[:, order] = (high - low) / width, (sums[-1] - weights * values) / rest
    return figures


def _first(figures: list[np.ndarray], preferred: np.ndarray | bool, margin: float) -> np.ndarray:
    """The best config in each case, from (configs, quantile and mean, cases)."""
    lower, mean = np.array(figures).round(DECIMALS).transpose(1, 2, 0)
    behind = mean < mean.max(1, keepdims=True) - margin
    return np.lexsort((np.broadcast_to(np.logical_not(preferred), mean.shape), -mean, -lower, behind))[:, 0]


def _competing(scores: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The validation scores of the configs that compete, the subjects' weights, and which configs win a tie."""
    table = subject_scores(scores)
    table = table[comparable(table)]
    return table, subject_weights(scores).to_numpy(), table.index.isin(uncensored(scores))


def choices_without_each(scores: pd.DataFrame, quantile: float = QUARTILE) -> pd.Series:
    """For each subject: the config that is selected without their validation score."""
    table, weights, preferred = _competing(scores)
    won = winners_without_each(table.to_numpy(dtype=float), weights, quantile, preferred, _margin(scores))
    return pd.Series(table.index[won], table.columns.rename(None))


def leave_out(scores: pd.DataFrame, quantile: float = QUARTILE) -> pd.Series:
    """For each subject: select without their validation score, and take that choice's test score on them."""
    test, choices = subject_scores(scores, "test"), choices_without_each(scores, quantile)
    places = test.index.get_indexer(choices), test.columns.get_indexer(choices.index)
    return pd.Series(test.to_numpy()[places], choices.index)


def resample(scores: pd.DataFrame, quantile: float = QUARTILE) -> tuple[pd.Series, float]:
    """Select again on subjects drawn with replacement. Returns how often each config wins, and the winner's optimism.

    The optimism is how much better the winner tests on the drawn subjects than on all. Leaving a subject out of the
    selection does not remove it, because they trained the models that gave everyone else's validation scores.
    """
    table, weights, preferred = _competing(scores)
    if len(table) == 1:
        return pd.Series(1.0, table.index), 0.0
    counts = np.random.default_rng(0).multinomial(len(weights), np.full(len(weights), 1 / len(weights)), DRAWS)
    drawn = counts * weights
    figures = [np.array(quantile_and_mean(row, drawn, quantile)) for row in table.to_numpy(dtype=float)]
    won = _first(figures, preferred, _margin(scores))
    test = subject_scores(scores, "test").loc[table.index, table.columns].to_numpy()
    drawn = counts * subject_weights(scores, "test").to_numpy()
    luck = (drawn / drawn.sum(1, keepdims=True)) @ test.T
    luck -= luck.mean(0)
    optimism = max(0.0, float(luck[np.arange(DRAWS), won].mean()))
    return pd.Series(np.bincount(won, minlength=len(table)) / DRAWS, table.index), optimism
