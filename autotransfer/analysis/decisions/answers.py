"""The stored answers on which decisions over time are tuned and scored."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.selection.estimate import describe
from autotransfer.trials.sampling import evenly_spaced

MOST_PARTS = 5


@dataclass(frozen=True)
class Answers:
    """Each trial's probabilities from the fold that tested it. `label` indexes `classes` and `subject` `subjects`."""

    table: pd.DataFrame
    probabilities: np.ndarray
    label: np.ndarray
    subject: np.ndarray
    classes: list[Any]
    subjects: list[str]
    fold: np.ndarray
    """For each of `subjects`, the fold that tests them."""

    def parts(self) -> Iterator[np.ndarray]:
        """Masks of `subjects`. Each part is scored under what was tuned on the others."""
        part = self.fold % MOST_PARTS
        return (part == index for index in np.unique(part))

    def at_most(self, trials: int) -> np.ndarray:
        """A mask of about so many trials: those of people who are spread over the study, two or more a part."""
        share, kept = trials / len(self.label), np.zeros(len(self.subjects), bool)
        for part in self.parts():
            people = np.flatnonzero(part)
            kept[people[evenly_spaced(len(people), max(2, int(np.ceil(share * len(people)))))]] = True
        return kept[self.subject]

    def where(self, kept: np.ndarray) -> "Answers":
        """The trials that a mask marks, of the same `subjects`."""
        arrays = {name: getattr(self, name)[kept] for name in ("table", "probabilities", "label", "subject")}
        return replace(self, **arrays)

    def accuracies(self, predicted: np.ndarray) -> np.ndarray:
        """Each subject's balanced accuracy."""
        cell, shape = self.subject * len(self.classes) + self.label, (len(self.subjects), len(self.classes))
        trials, right = (
            np.bincount(cell, weights, shape[0] * shape[1]).reshape(shape)
            for weights in (None, predicted == self.label)
        )
        return (right / np.maximum(trials, 1)).sum(axis=1) / (trials > 0).sum(axis=1)

    def figure(self, by_subject: np.ndarray) -> dict[str, Any]:
        return describe(pd.Series(by_subject, self.subjects).dropna())

    def mean_by_subject(self, values: np.ndarray, subject: np.ndarray) -> np.ndarray:
        """NaN for a subject who has none of the values."""
        counts = np.bincount(subject, minlength=len(self.subjects))
        return np.bincount(subject, values, len(self.subjects)) / np.where(counts, counts, np.nan)
