"""Shuffle labels in the ways that a study's design allows, and score a whole selection on many shuffles at once."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from autotransfer.selection.stability import winners
from autotransfer.trials.folds import Fold, label_of_each_person

TRIALS, BLOCKS, PEOPLE = "trials", "blocks", "people"
# Labels come in blocks if they change less than this share as often as they would in a random order.
BLOCKED = 0.75
RIDGES = (0.15, 3.0)
"""In units of a feature's variance."""
CHUNK = 100


class Shuffler:
    """Deals the labels anew. `unit` says what keeps one label, and moves whole.

    Trials or blocks change places only within a session, or within a person where sessions hold one class each.
    """

    def __init__(self, label: np.ndarray, subject: np.ndarray, session: np.ndarray) -> None:
        if label_of_each_person(label, subject) is not None:
            self.unit, stratum, self._unit_of = PEOPLE, np.zeros_like(subject), subject
        else:
            stratum = subject if label_of_each_person(label, session) is not None else session
            block = _blocks(label, session)
            self.unit = BLOCKS if _is_blocked(label, stratum, block) else TRIALS
            self._unit_of = block if self.unit == BLOCKS else np.arange(len(label))
        first = np.unique(self._unit_of, return_index=True)[1]
        self._label, self._stratum = label[first], stratum[first]

    def __call__(self, rng: np.random.Generator) -> np.ndarray:
        dealt, drawn = np.empty_like(self._label), np.lexsort((rng.random(len(self._label)), self._stratum))
        dealt[self._stratum.argsort(kind="stable")] = self._label[drawn]
        return dealt[self._unit_of]


def _blocks(label: np.ndarray, session: np.ndarray) -> np.ndarray:
    """Number the runs of one class within each session."""
    order, block = session.argsort(kind="stable"), np.empty_like(label)
    block[order] = np.concatenate([[0], ((np.diff(label[order]) != 0) | (np.diff(session[order]) != 0)).cumsum()])
    return block


def _is_blocked(label: np.ndarray, stratum: np.ndarray, block: np.ndarray) -> bool:
    counts = pd.crosstab(stratum, label).to_numpy()
    changes_by_chance = (counts.sum(1) - np.square(counts).sum(1) / counts.sum(1)).sum()
    return bool(block.max() + 1 - len(counts) < BLOCKED * changes_by_chance)


def discriminant_scores(z: np.ndarray, labels: np.ndarray, subject: np.ndarray, folds: Sequence[Fold]) -> np.ndarray:
    """Balanced accuracies of linear discriminants of `z`: (validation and test, labellings, ridges, subjects).

    labels: (labellings, trials). The discriminants use the covariance of all training trials in place of that within
    the classes. It needs no label, so one factorisation a fold serves every labelling.
    """
    scores = np.empty((2, len(labels), len(RIDGES), subject.max() + 1))
    classes = np.arange(labels.max() + 1)
    for fold in folds:
        trained = np.isin(subject, fold.train)
        centred = z - z[trained].mean(0)
        variances, axes = linalg.eigh(centred[trained].T @ centred[trained] / trained.sum())
        rotated = centred @ axes
        for chunk in (slice(start, start + CHUNK) for start in range(0, len(labels), CHUNK)):
            members = (labels[chunk, None, trained] == classes[:, None]).astype(z.dtype)
            counts = members.sum(2)
            means = (members.reshape(-1, trained.sum()) @ rotated[trained]) / counts.clip(1).reshape(-1, 1)
            for place, ridge in enumerate(RIDGES):
                weight = means / (variances + ridge)
                bias = np.where(counts.ravel() > 0, -(weight * means).sum(1) / 2, -np.inf)
                for split, people in enumerate((fold.validation, fold.test)):
                    for person in people:
                        own = subject == person
                        logits = (weight @ rotated[own].T + bias[:, None]).reshape(*counts.shape, -1)
                        scores[split, chunk, place, person] = _mean_recall(
                            labels[chunk, own], logits.argmax(1), classes
                        )
    return scores


def _mean_recall(labels: np.ndarray, predictions: np.ndarray, classes: np.ndarray) -> np.ndarray:
    members = labels[:, None] == classes[:, None]
    counts, right = members.sum(2), (members & (labels == predictions)[:, None]).sum(2)
    return (right / counts.clip(1)).sum(1) / (counts > 0).sum(1)


def leave_out_means(validation: np.ndarray, test: np.ndarray, quantile: float) -> np.ndarray:
    """For each of (labellings, candidates, subjects): the mean of `selection.leave_out`."""
    people = np.arange(validation.shape[2])
    others = np.array([np.delete(people, person) for person in people])
    chosen = [winners(pd.DataFrame(table), others, (), quantile) for table in validation]
    return np.array([table[own, people].mean() for table, own in zip(test, chosen, strict=True)])


def p_value(observed: float, shuffled: np.ndarray) -> float:
    """The share of all labellings, the true one among them, that score as well as it does."""
    return float((1 + np.sum(shuffled >= observed - 1e-9)) / (1 + len(shuffled)))
