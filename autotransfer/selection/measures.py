"""Measures beside balanced accuracy, and how far probabilities can be trusted, from labels and probabilities."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

# As scikit-learn does for single precision, so that one confident mistake does not make a log loss infinite.
SMALLEST_PROBABILITY = float(np.finfo(np.float32).eps)
BINS = 10


def auc(label: np.ndarray, probabilities: np.ndarray) -> float:
    """The area under the ROC curve of each class against the rest, averaged over the classes in `label`.

    It is NaN where `label` holds one class.
    """
    classes, counts = np.unique(label, return_counts=True)
    if len(classes) < 2:
        return np.nan
    ranks = stats.rankdata(probabilities[:, classes], axis=0)
    rank_sums = (ranks * (label[:, None] == classes)).sum(0)
    return float(np.mean((rank_sums - counts * (counts + 1) / 2) / (counts * (len(label) - counts))))


def accuracy(label: np.ndarray, probabilities: np.ndarray) -> float:
    return float(np.mean(probabilities.argmax(1) == label))


def kappa(label: np.ndarray, probabilities: np.ndarray) -> float:
    """Cohen's kappa. It is NaN where `label` holds one class."""
    counts = confusion(label, probabilities)
    if np.count_nonzero(counts.sum(1)) < 2:
        return np.nan
    expected = counts.sum(0) @ counts.sum(1) / len(label) ** 2
    return float((counts.trace() / len(label) - expected) / (1 - expected))


def f1(label: np.ndarray, probabilities: np.ndarray) -> float:
    """The mean F1 of the classes in `label`."""
    counts = confusion(label, probabilities)
    present = counts.sum(1) > 0
    return float(np.mean(2 * counts.diagonal()[present] / (counts.sum(0) + counts.sum(1))[present]))


def log_loss(label: np.ndarray, probabilities: np.ndarray) -> float:
    """In nats a trial."""
    own = probabilities[np.arange(len(label)), label].astype(float)
    return float(-np.log(own.clip(SMALLEST_PROBABILITY, 1)).mean())


MEASURES: dict[str, tuple[Callable[[np.ndarray, np.ndarray], float], tuple[float, float]]] = {
    "auc": (auc, (0, 1)),
    "accuracy": (accuracy, (0, 1)),
    "kappa": (kappa, (-1, 1)),
    "f1": (f1, (0, 1)),
    "log_loss": (log_loss, (0, np.inf)),
}
"""Each measure, with the lowest and highest value that it can take."""


def confusion(label: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Counts of trials, (true class, predicted class)."""
    classes = probabilities.shape[1]
    return np.bincount(label * classes + probabilities.argmax(1), minlength=classes**2).reshape(classes, classes)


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
