"""How much each person and each trial counts, so that neither the size of a class nor a confound earns any score."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from autotransfer.trials.sampling import cells_of, codes_of

# People count equally unless always answering one class would then score this far above 1 / classes.
TOLERANCE = 0.01
RAKING_STEPS = 20
# A column of numbers with no more distinct values than this names groups, as sites numbered 1 to 3 do.
NUMBERED_GROUPS = 6
MOST_LEVELS = 64
RANK_BINS = 50
# A continuous target is cut into at most so many bands, with at least so many people for each.
BANDS, PEOPLE_A_BAND = 5, 15
# Against a penalty of 1 on the squared coefficients, which only keeps them finite.
EVIDENCE = 1e4
# With less of the weight left than this, the columns all but give the target.
LEAST_OVERLAP = 0.05


def class_shares(label: np.ndarray, subject: np.ndarray, classes: int = 0) -> np.ndarray:
    """(people, classes): the balanced accuracy that each person gets from a model that always answers that class."""
    has = np.zeros((subject.max() + 1, max(classes, label.max() + 1)))
    has[subject, label] = 1
    return has / has.sum(1, keepdims=True).clip(1)


def person_weights(target: np.ndarray, subject: np.ndarray) -> np.ndarray:
    """(people,), with a mean of 1: weights under which every class counts the same in a mean of people's scores.

    With one label a person, that is 1 over the size of their group. With every class in everyone, or a continuous
    target, it is 1. In between, the weights are raked towards equal classes.
    """
    weights = np.ones(subject.max() + 1)
    if target.dtype.kind == "f":
        return weights
    shares = class_shares(codes_of(target), subject)
    if (shares.max(1) < 1).any() and shares.mean(0).max() <= 1 / shares.shape[1] + TOLERANCE:
        return weights
    for _ in range(RAKING_STEPS):
        weights *= shares @ (1 / (weights @ shares))
    return (weights / weights.mean()).round(12)


def trial_weights(target: np.ndarray, subject: np.ndarray) -> np.ndarray:
    """(trials,): each person's weight, shared equally between their classes, and within a class between its trials."""
    if target.dtype.kind == "f":
        return 1 / np.bincount(subject)[subject]
    cell = cells_of(target, subject)
    share = class_shares(target, subject)[subject, target]
    return person_weights(target, subject)[subject] * share / np.bincount(cell)[cell]


def balancing_weights(target: np.ndarray, subject: np.ndarray, columns: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """`trial_weights` under which the columns do not go with the target, or None if they cannot be told from it.

    These are overlap weights (Li and Li 2019), from a logistic model of the class given the columns. A site that has
    one class only gets next to none. A continuous target is cut into `bands`.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    base = trial_weights(target, subject)
    label = codes_of(bands(target, subject))
    coded = [encode(values, subject) for values in columns.values()]
    coded = [(code, features) for code, features in coded if len(features) > 1]
    if not coded or not label.any():
        return base
    cells, cell = np.unique(np.column_stack([label, *(code for code, _ in coded)]), axis=0, return_inverse=True)
    design = np.hstack([features[cells[:, place]] for place, (_, features) in enumerate(coded, 1)])
    mass, prior = np.bincount(cell, base) / base.sum(), np.bincount(label, base) / base.sum()
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model = LogisticRegression(max_iter=300, tol=1e-6).fit(design, cells[:, 0], EVIDENCE * mass)
    ratio = (model.predict_proba(design) / prior).clip(1e-12)
    factor = 1 / (prior / ratio).sum(1) / ratio[np.arange(len(cells)), cells[:, 0]]
    if mass @ factor < LEAST_OVERLAP:
        return None
    weights = base * factor[cell]
    return weights * (np.bincount(label, base) / np.bincount(label, weights))[label]


def bands(target: np.ndarray, subject: np.ndarray, count: int = 0) -> np.ndarray:
    """(trials,): the class, or a continuous target's band of equal size along its first principal component."""
    if target.dtype.kind != "f":
        return target
    along = principal_components(target, 1)[:, 0]
    count = count or int(np.clip((subject.max() + 1) // PEOPLE_A_BAND, 2, BANDS))
    weights = trial_weights(target, subject)
    edges = np.quantile(along, np.arange(1, count) / count, weights=weights, method="inverted_cdf")
    return np.searchsorted(edges, along, "left" if edges[0] < along.max() else "right")


def principal_components(values: np.ndarray, most: int, of: np.ndarray | None = None) -> np.ndarray:
    """(trials, at most `most`): `values` along the main axes of the standardised outputs `of`, by default their own."""
    values = values.reshape(len(values), -1).astype(float)
    of = values if of is None else of.reshape(len(of), -1)
    centre, scale = of.mean(0), of.std(0) + 1e-30
    variance, axes = np.linalg.eigh(np.atleast_2d(np.cov((of - centre) / scale, rowvar=False)))
    kept = [axis for axis in np.argsort(-variance)[:most] if variance[axis] > 1e-6] or [0]
    return (values - centre) / scale @ (axes[:, kept] / np.sqrt(variance[kept].clip(1e-6)))


def is_quantity(values: np.ndarray) -> bool:
    """Whether a column measures something, as age does, and does not name groups."""
    return values.dtype.kind in "fiu" and len(np.unique(values[np.isfinite(values)])) > NUMBERED_GROUPS


def encode(values: np.ndarray, subject: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A column as each trial's code, and the codes' features, (codes, features).

    A quantity gives its rank, the rank's square, and whether it is missing. Groups give an indicator each, a missing
    value among them. Those that only one person has say nothing of another, and are joined.
    """
    if is_quantity(values):
        known, code = np.isfinite(values), np.full(len(values), RANK_BINS)
        code[known] = (stats.rankdata(values[known]) - 0.5) / known.sum() * RANK_BINS
        used, code = np.unique(code, return_inverse=True)
        rank = np.where(used < RANK_BINS, (2 * used + 1) / RANK_BINS - 1, 0)
        return code, np.column_stack([rank, rank**2, used == RANK_BINS])
    level = pd.factorize(values, use_na_sentinel=False)[0]
    people = np.bincount(np.unique(level * (subject.max() + 1) + subject) // (subject.max() + 1))
    shared = np.argsort(-people, kind="stable")[: min(MOST_LEVELS, np.sum(people > 1))]
    used, code = np.unique(np.where(np.isin(level, shared), level, -1), return_inverse=True)
    return code, np.eye(len(used))
