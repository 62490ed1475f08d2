"""What follows from the stored test predictions: other measures, reliability, and each person's class."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.selection import by_person, measures, rule
from autotransfer.selection.estimate import describe
from autotransfer.store.records import Description
from autotransfer.store.results import Results
from autotransfer.trials.folds import label_of_each_person

KEYS = ("metrics", "reliability", "confusion", "by_person")


def from_predictions(results: Results, selected: str) -> dict[str, Any]:
    """The `KEYS` of summary.json. All but `confusion` rest on the predictions that `estimate` does."""
    data, first = results.search.data, results.search.settings.seed
    label, subject = results.table.target, results.table.subject
    seeds = results.search.settings.seeds
    chosen = rule.choices_without_each(results.candidates, results.quantile)[data.subjects].to_numpy()
    probabilities = np.empty((len(seeds), len(label), len(data.classes)))
    for config in set(chosen):
        rows = (chosen == config)[subject]
        probabilities[:, rows] = [results.tested(config, seed)[rows] for seed in seeds]
    return {
        "metrics": _metrics(label, subject, probabilities, data.subjects),
        "reliability": measures.reliability(
            np.tile(label, len(seeds)), np.concatenate(probabilities), np.tile(subject, len(seeds))
        ),
        "confusion": measures.confusion(label, results.tested(selected, first)).tolist(),
        "by_person": _by_person(label, subject, probabilities, data),
    }


def _metrics(label: np.ndarray, subject: np.ndarray, probabilities: np.ndarray, names: list[str]) -> dict[str, Any]:
    """A figure leaves out the subjects for whom its measure is not defined, and is None if that is everyone."""
    values: dict[str, dict[str, float]] = defaultdict(dict)
    for index, name in enumerate(names):
        rows = subject == index
        for key, (measure, _) in measures.MEASURES.items():
            values[key][name] = float(np.mean([measure(label[rows], own) for own in probabilities[:, rows]]))
    defined = {key: pd.Series(own).dropna() for key, own in values.items()}
    return {key: describe(own, measures.MEASURES[key][1]) if len(own) else None for key, own in defined.items()}


def _by_person(
    label: np.ndarray, subject: np.ndarray, probabilities: np.ndarray, data: Description
) -> dict[str, Any] | None:
    own = label_of_each_person(label, subject)
    if own is None:
        return None
    pooled = [by_person.pooled(np.concatenate(probabilities[:, subject == index])) for index in range(len(own))]
    return by_person.classify_people(own, np.array(pooled), data.subjects, data.classes)
