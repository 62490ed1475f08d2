"""The lower-quartile rule and the leave-out estimate, as pure functions of a score table.

A score table has the columns `config`, `subject` and `balanced_accuracy`, and may have `method`, `stage` and `split`.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

QUARTILE = 0.25
NO_CENSOR, ENSEMBLE, CENSORED_ENSEMBLE = "none", "ensemble", "censored_ensemble"
UNCENSORED = (NO_CENSOR, ENSEMBLE)
# Figures that differ only by the order of a sum are ties.
DECIMALS = 10


def subject_scores(scores: pd.DataFrame, split: str = "validation", stage: str = "validate") -> pd.DataFrame:
    """Configs × subjects, with folds and seeds averaged within a subject."""
    for column, value in (("split", split), ("stage", stage)):
        if column in scores:
            scores = scores[scores[column] == value]
    return scores.groupby(["config", "subject"])["balanced_accuracy"].mean().unstack()


def uncensored(scores: pd.DataFrame) -> set[str]:
    """Without a `method` column, a config called `none` counts as uncensored."""
    return set(scores["config"][scores["method" if "method" in scores else "config"].isin(UNCENSORED)])


def comparable(table: pd.DataFrame) -> pd.Series:
    """Which configs compete. One that lacks subjects which another has could win by missing the hard ones."""
    complete = table.notna().all(axis=1)
    return complete | (not complete.any())


def rank(table: pd.DataFrame, preferred: Collection[str] = (), quantile: float = QUARTILE) -> pd.DataFrame:
    """Columns `config`, `q25` and `mean`, best first. Ties go to the higher mean, then to a preferred config."""
    values = table.to_numpy(dtype=float)
    lower, mean = np.nanquantile(values, quantile, axis=1), np.nanmean(values, axis=1)
    keys = (~table.index.isin(preferred), -mean.round(DECIMALS), -lower.round(DECIMALS), ~comparable(table))
    ranking = pd.DataFrame({"config": table.index, "q25": lower, "mean": mean})
    return ranking.iloc[np.lexsort(keys)].reset_index(drop=True)


def select(scores: pd.DataFrame, quantile: float = QUARTILE) -> pd.DataFrame:
    """The ranking of the validate stage's configs on their validation scores."""
    return rank(subject_scores(scores), uncensored(scores), quantile)


def choices_without_each(scores: pd.DataFrame, quantile: float = QUARTILE) -> pd.Series:
    """For each subject: the config that is selected without their validation score."""
    validation = subject_scores(scores)
    validation, preferred = validation[comparable(validation)], uncensored(scores)
    return pd.Series(
        {subject: rank(validation.drop(columns=subject), preferred, quantile)["config"][0] for subject in validation}
    )


def leave_out(scores: pd.DataFrame, quantile: float = QUARTILE) -> pd.Series:
    """For each subject: select without their validation score, and take that choice's test score on them."""
    test, choices = subject_scores(scores, "test"), choices_without_each(scores, quantile)
    return pd.Series({subject: test.loc[config, subject] for subject, config in choices.items()})
