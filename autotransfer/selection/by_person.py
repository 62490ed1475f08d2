"""One answer a person, where each has one label or value, as patients and controls do."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from autotransfer.selection.estimate import CONFIDENCE, DEPENDENCE
from autotransfer.selection.measures import OF_VALUES, auc, confusion

# As scikit-learn has it for single precision, so that one confident mistake does not outvote every other trial.
SMALLEST_PROBABILITY = float(np.finfo(np.float32).eps)
# Less than `DEPENDENCE`, as exact binomial intervals are already wider than they need be.
COUNTS_DEPENDENCE = 1.6
DRAWS = 200


def pooled(probabilities: np.ndarray) -> np.ndarray:
    """One person's class probabilities, from the mean logarithm of their trials', (trials, classes)."""
    return special.softmax(np.log(probabilities.astype(float).clip(SMALLEST_PROBABILITY)).mean(0))


def classify_people(
    label: np.ndarray, probabilities: np.ndarray, names: Sequence[str], classes: Sequence[Any]
) -> dict[str, Any]:
    """The `by_person` of summary.json, from each person's label and `pooled` probabilities."""
    counts = confusion(label, probabilities)
    present = counts.sum(1) > 0
    right, people = counts.diagonal()[present], counts.sum(1)[present]
    return {
        "balanced_accuracy": float(np.mean(right / people)),
        "interval": recall_interval(right, people),
        "auc": auc(label, probabilities),
        "right": int(right.sum()),
        "people": [
            {
                "subject": name,
                "label": classes[own],
                "prediction": classes[row.argmax()],
                "probability": row[own].item(),
            }
            for name, own, row in zip(names, label, probabilities, strict=True)
        ],
    }


def across_people(truth: np.ndarray, values: np.ndarray, key: str) -> dict[str, Any]:
    """A measure of (people, outputs) that no one person has, such as r, as a figure with a bootstrap's interval."""
    measure, bounds = OF_VALUES[key]
    whole, draws = measure(truth, values), np.random.default_rng(0).integers(len(truth), size=(DRAWS, len(truth)))
    ends = np.nanquantile([measure(truth[rows], values[rows]) for rows in draws], [0.025, 0.975])
    ends = np.clip(whole + (ends - whole) * DEPENDENCE**0.5, *bounds)
    return {"mean": whole, "q25": None, "interval": ends.tolist(), "subjects": {}}


def recall_interval(right: np.ndarray, people: np.ndarray) -> list[float]:
    """A 95% interval of the mean of the classes' recalls.

    Each class's exact binomial interval is found, and their reaches are added in squares (Zou and Donner's MOVER).
    `COUNTS_DEPENDENCE` people count as one.
    """
    right, people = right / COUNTS_DEPENDENCE, people / COUNTS_DEPENDENCE
    tail, recall = (1 - CONFIDENCE) / 2, right / people
    low = np.where(right > 0, stats.beta.ppf(tail, right.clip(1e-9), people - right + 1), 0)
    high = np.where(right < people, stats.beta.ppf(1 - tail, right + 1, (people - right).clip(1e-9)), 1)
    below, above = (np.linalg.norm(reach) / len(people) for reach in (recall - low, high - recall))
    return [float(recall.mean() - below), float(recall.mean() + above)]
