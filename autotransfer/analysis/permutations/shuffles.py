"""Shuffle labels in the ways that a study's design allows, and score a whole selection on many shuffles at once."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from autotransfer.selection.rule import winners_without_each
from autotransfer.trials.folds import Fold, label_of_each_person
from autotransfer.trials.sampling import cells_of, rows_of_each
from autotransfer.trials.weights import trial_weights

TRIALS, BLOCKS, PEOPLE = "trials", "blocks", "people"
# Labels come in blocks if they change less than this share as often as they would in a random order, or this many
# square roots less often.
BLOCKED, BLOCKED_SPREADS = 0.75, 3
RIDGES = (0.15, 3.0)
"""In units of a feature's variance."""
CHUNK = 100


class Shuffler:
    """Deals the labels anew. `unit` says what keeps one label.

    People exchange labels, and so do trials within a session. Where labels come in blocks, each person's classes
    exchange their names, which keeps the blocks' lengths and order and whatever drifts along with them.
    """

    def __init__(self, label: np.ndarray, subject: np.ndarray, session: np.ndarray) -> None:
        if label_of_each_person(label, subject) is not None:
            self.unit, stratum, self._unit_of = PEOPLE, np.zeros_like(subject), subject
        elif label_of_each_person(label, session) is not None or _is_blocked(label, session):
            self.unit, stratum, self._unit_of = BLOCKS, subject, cells_of(label, subject)
        else:
            self.unit, stratum, self._unit_of = TRIALS, session, np.arange(len(label))
        first = np.unique(self._unit_of, return_index=True)[1]
        self._label, self._stratum = label[first], stratum[first]

    def __call__(self, rng: np.random.Generator) -> np.ndarray:
        dealt, drawn = np.empty_like(self._label), np.lexsort((rng.random(len(self._label)), self._stratum))
        dealt[self._stratum.argsort(kind="stable")] = self._label[drawn]
        return dealt[self._unit_of]


def _is_blocked(label: np.ndarray, session: np.ndarray) -> bool:
    """Whether a trial's class changes clearly less often than it would in a random order of its session."""
    order, counts = session.argsort(kind="stable"), pd.crosstab(session, label).to_numpy()
    changes = np.sum((np.diff(label[order]) != 0) & (np.diff(session[order]) == 0))
    by_chance = (counts.sum(1) - np.square(counts).sum(1) / counts.sum(1)).sum()
    return bool(changes < max(BLOCKED * by_chance, by_chance - BLOCKED_SPREADS * by_chance**0.5))


def discriminant_scores(z: np.ndarray, labels: np.ndarray, subject: np.ndarray, folds: Sequence[Fold]) -> np.ndarray:
    """Balanced accuracies of linear discriminants of `z`: (validation and test, labellings, ridges, subjects).

    labels: (labellings, trials). The discriminants use the covariance of all training trials in place of that within
    the classes. It needs no label, so one factorisation a fold serves every labelling: solving each as a head takes
    ten times as long (`benchmarks.libraries`). People count the same in each class's mean, so that no labelling is at
    a disadvantage for its class shares.
    """
    scores = np.empty((2, len(labels), len(RIDGES), subject.max() + 1))
    classes = np.arange(labels.max() + 1)
    weights = np.array([trial_weights(label, subject) for label in labels], z.dtype)
    rows_of = rows_of_each(subject)
    for fold in folds:
        trained = np.isin(subject, fold.train)
        centred = z - z[trained].mean(0)
        variances, axes = linalg.eigh(centred[trained].T @ centred[trained] / trained.sum())
        rotated = centred @ axes
        for chunk in (slice(start, start + CHUNK) for start in range(0, len(labels), CHUNK)):
            members = (labels[chunk, None, trained] == classes[:, None]) * weights[chunk, None, trained]
            counts = members.sum(2)
            means = (members.reshape(-1, trained.sum()) @ rotated[trained]) / counts.clip(1e-9).reshape(-1, 1)
            for place, ridge in enumerate(RIDGES):
                weight = means / (variances + ridge)
                bias = np.where(counts.ravel() > 0, -(weight * means).sum(1) / 2, -np.inf)
                for split, people in enumerate((fold.validation, fold.test)):
                    for person in people:
                        own = rows_of[person]
                        logits = (weight @ rotated[own].T + bias[:, None]).reshape(*counts.shape, -1)
                        scores[split, chunk, place, person] = _mean_recall(
                            labels[chunk, own], logits.argmax(1), classes
                        )
    return scores


def _mean_recall(labels: np.ndarray, predictions: np.ndarray, classes: np.ndarray) -> np.ndarray:
    members = labels[:, None] == classes[:, None]
    counts, right = members.sum(2), (members & (labels == predictions)[:, None]).sum(2)
    return (right / counts.clip(1)).sum(1) / (counts > 0).sum(1)


def leave_out_means(validation: np.ndarray, test: np.ndarray, weights: np.ndarray, quantile: float) -> np.ndarray:
    """For each of (labellings, candidates, subjects): the mean of `rule.leave_out`, with that labelling's weights."""
    people = np.arange(validation.shape[2])
    return np.array(
        [
            np.average(tested[winners_without_each(table, own, quantile), people], weights=own)
            for table, tested, own in zip(validation, test, weights, strict=True)
        ]
    )


def p_value(observed: float, shuffled: np.ndarray) -> float:
    """The share of all labellings, the true one among them, that score as well as it does."""
    return float((1 + np.sum(shuffled >= observed - 1e-9)) / (1 + len(shuffled)))
