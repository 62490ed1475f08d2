"""One answer a person, where each has one label or value, as patients and controls do."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from autotransfer.selection.estimate import CONFIDENCE, DEPENDENCE
from autotransfer.selection.measures import OF_VALUES, auc, confusion
from autotransfer.trials.tasks import Task

# Less than `DEPENDENCE`, as exact binomial intervals are already wider than they need be.
COUNTS_DEPENDENCE = 1.6
DRAWS = 200


def is_one_each(target: np.ndarray, people: Mapping[str, np.ndarray]) -> bool:
    """Whether the target is the same in all the rows of each person."""
    return not any(np.ptp(target[rows], axis=0).any() for rows in people.values())


def pooled(
    task: Task, target: np.ndarray, answers: np.ndarray, people: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Each person's target, and their one answer from (seeds, trials, outputs)."""
    said = [task.of_person(np.concatenate(answers[:, rows])) for rows in people.values()]
    return np.array([target[rows[0]] for rows in people.values()]), np.array(said)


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


def across_people(truth: np.ndarray, values: np.ndarray) -> dict[str, Any]:
    """The measures of (people, outputs) that no one person has, such as r, as figures with a bootstrap's interval."""
    found, draws = {}, np.random.default_rng(0).integers(len(truth), size=(DRAWS, len(truth)))
    for key in ("r", "r2", "rmse"):
        measure, bounds = OF_VALUES[key]
        whole = measure(truth, values)
        ends = np.nanquantile([measure(truth[rows], values[rows]) for rows in draws], [0.025, 0.975])
        ends = np.clip(whole + (ends - whole) * DEPENDENCE**0.5, *bounds)
        found[key] = {"mean": whole, "q25": None, "interval": ends.tolist(), "subjects": {}}
    return found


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
