"""Measures beside the task's own score, and how far probabilities can be trusted."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn import metrics

from autotransfer.selection.estimate import describe

BINS = 10


def auc(label: np.ndarray, probabilities: np.ndarray) -> float:
    """The area under the ROC curve of each class in `label` against the rest, averaged. NaN for one class."""
    classes = np.unique(label)
    if len(classes) < 2:
        return np.nan
    return float(metrics.roc_auc_score(label[:, None] == classes, probabilities[:, classes]))


def accuracy(label: np.ndarray, probabilities: np.ndarray) -> float:
    return float(np.mean(probabilities.argmax(1) == label))


def kappa(label: np.ndarray, probabilities: np.ndarray) -> float:
    """Cohen's kappa. NaN for one class."""
    return float(metrics.cohen_kappa_score(label, probabilities.argmax(1))) if np.ptp(label) else np.nan


def f1(label: np.ndarray, probabilities: np.ndarray) -> float:
    """The mean F1 of the classes in `label`."""
    return float(metrics.f1_score(label, probabilities.argmax(1), labels=np.unique(label), average="macro"))


def log_loss(label: np.ndarray, probabilities: np.ndarray) -> float:
    """In nats a trial."""
    probabilities = (probabilities / probabilities.sum(1, keepdims=True)).astype(np.float32)
    return float(metrics.log_loss(label, probabilities, labels=range(probabilities.shape[1])))


def correlation(truth: np.ndarray, values: np.ndarray) -> float:
    """Pearson's r of (trials, outputs), averaged over the outputs that vary. A constant answer has 0."""
    varies = np.ptp(truth, axis=0) > 0
    if not varies.any():
        return np.nan
    truth, values = (each[:, varies] - each[:, varies].mean(0, dtype=float) for each in (truth, values))
    return float(np.mean((truth * values).mean(0) / (truth.std(0) * values.std(0)).clip(1e-300)))


def r2(truth: np.ndarray, values: np.ndarray) -> float:
    """R², averaged over the outputs that vary."""
    varies = np.ptp(truth, axis=0) > 0
    return float(metrics.r2_score(truth[:, varies], values[:, varies])) if varies.any() else np.nan


Measures = dict[str, tuple[Callable[[np.ndarray, np.ndarray], float], tuple[float, float]]]
"""Each measure of a target and its answers, with the lowest and highest value that it can take."""

OF_CLASSES: Measures = {
    "auc": (auc, (0, 1)),
    "accuracy": (accuracy, (0, 1)),
    "kappa": (kappa, (-1, 1)),
    "f1": (f1, (0, 1)),
    "log_loss": (log_loss, (0, np.inf)),
}
OF_VALUES: Measures = {
    "r": (correlation, (-1, 1)),
    "r2": (r2, (-np.inf, 1)),
    "mae": (metrics.mean_absolute_error, (0, np.inf)),
    "rmse": (metrics.root_mean_squared_error, (0, np.inf)),
}


def figures(
    table: Measures,
    target: np.ndarray,
    answers: np.ndarray,
    people: Mapping[str, np.ndarray],
    weights: pd.Series,
    cross_validated: bool = False,
) -> dict[str, Any]:
    """Each measure of `answers`, (seeds, trials, outputs), as a figure of the people for whom it is defined.

    It is None if that is nobody.
    """
    found = {}
    for key, (measure, bounds) in table.items():
        values = {name: np.mean([measure(target[own], each[own]) for each in answers]) for name, own in people.items()}
        defined = pd.Series(values)[np.isfinite]
        found[key] = describe(defined, bounds, weights, cross_validated) if len(defined) else None
    return found


def confusion(label: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Counts of trials, (true class, predicted class)."""
    return metrics.confusion_matrix(label, probabilities.argmax(1), labels=range(probabilities.shape[1]))


def reliability(label: np.ndarray, probabilities: np.ndarray, subject: np.ndarray) -> dict[str, Any]:
    """How often the predicted class is right, in bins of its probability, and the mean gap between the two.

    The probabilities are for classes that are equally likely, so every class weighs the same, and within it every
    person.
    """
    classes = probabilities.shape[1]
    cells, cell, counts = np.unique(subject * classes + label, return_inverse=True, return_counts=True)
    weight = 1 / (counts[cell] * np.bincount(cells % classes)[label])
    weight /= weight.sum()
    confidence, right = probabilities.max(1), probabilities.argmax(1) == label
    place = ((confidence - 1 / classes) / (1 - 1 / classes) * BINS).astype(int).clip(0, BINS - 1)
    bins = [
        {
            "probability": float(np.average(confidence[rows], weights=weight[rows])),
            "right": float(np.average(right[rows], weights=weight[rows])),
            "share": float(weight[rows].sum()),
            "trials": int(rows.sum()),
        }
        for rows in (place == index for index in np.unique(place))
    ]
    return {"bins": bins, "error": sum(one["share"] * abs(one["right"] - one["probability"]) for one in bins)}
