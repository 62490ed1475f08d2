"""Recognise training sets in which the subject is a shortcut to the label."""

import numpy as np
from numpy.typing import ArrayLike

# benchmarks/censor_regimes.py found a gain with two classes at shares of 3:1, and none with six. These limits lie a
# little beyond: shares of 2:1 give a strength of 1/3.
MOST_CLASSES = 3
WEAKEST_SHORTCUT = 0.3


def censoring_may_help(label: ArrayLike, subject: ArrayLike) -> bool:
    """Whether people differ in their shares of two or three classes: the one case in which censoring gained repeatedly.

    Where most people have one label each, or there are more classes, the subject is a shortcut too, but no censor
    made up for it. `label` and `subject` have one value for each training trial.
    """
    counts = _counts(label, subject)
    if not 2 <= counts.shape[1] <= MOST_CLASSES or np.mean(np.count_nonzero(counts, axis=1) > 1) <= 0.5:
        return False
    return shortcut_strength(label, subject) >= WEAKEST_SHORTCUT


def shortcut_strength(label: ArrayLike, subject: ArrayLike) -> float:
    """How well a trial's label is guessed from its subject's other labels: 0 at chance or below, 1 if always.

    The guess and its score weigh all classes equally, as training does, so a class that is rare in everyone is no
    shortcut.
    """
    counts = _counts(label, subject)
    classes, totals = counts.shape[1], counts.sum(0)
    if classes < 2:
        return 0.0
    recalls = []
    for index, own in enumerate(np.eye(classes, dtype=int)):
        guess = ((counts - own) / totals).argmax(1)
        recalls.append(counts[guess == index, index].sum() / totals[index])
    return max(0.0, float(np.mean(recalls) * classes - 1) / (classes - 1))


def _counts(label: ArrayLike, subject: ArrayLike) -> np.ndarray:
    """(subjects, classes): the number of trials."""
    (people, row), (classes, column) = (np.unique(np.asarray(each), return_inverse=True) for each in (subject, label))
    counts = np.zeros((len(people), len(classes)), int)
    np.add.at(counts, (row, column), 1)
    return counts
