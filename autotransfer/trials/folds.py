"""Subject-disjoint splits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autotransfer.errors import InputError, nearest
from autotransfer.trials.trials import Trials

MIN_FOLDS = 3


@dataclass(frozen=True)
class Fold:
    """Disjoint sets of subjects, as indices into the sorted subjects."""

    index: int
    train: tuple[int, ...]
    validation: tuple[int, ...] = ()
    test: tuple[int, ...] = ()


def subject_folds(subjects: int, count: int, seed: int, strata: np.ndarray | None = None) -> list[Fold]:
    """Deal the subjects into `count` groups. Fold k tests group k, validates on the next and trains on the rest.

    So every subject is tested once and validated on once. With `count == subjects` this is the paper's protocol.
    `strata`, one for each subject, are spread evenly over the groups.
    """
    if subjects < MIN_FOLDS:
        raise InputError(
            f"A search needs at least {MIN_FOLDS} subjects, to train, validate and test on; there are {subjects}. "
            "Add subjects, or hold out fewer."
        )
    if not MIN_FOLDS <= count <= subjects:
        raise InputError(
            f"{count} folds are impossible with {subjects} subjects: each fold needs its own test subjects, and others "
            f"to validate and train on. Pass --folds between {MIN_FOLDS} and {subjects}."
        )
    order = np.random.default_rng(seed).permutation(subjects).tolist()
    if strata is not None:
        order.sort(key=lambda subject: strata[subject])
    groups = [tuple(sorted(order[k::count])) for k in range(count)]
    folds = []
    for k, test in enumerate(groups):
        validation = groups[(k + 1) % count]
        folds.append(Fold(k, tuple(sorted(set(order) - {*test, *validation})), validation, test))
    return folds


def label_of_each_person(label: np.ndarray, subject: np.ndarray) -> np.ndarray | None:
    """Each subject's class where everyone has only one, as patients and controls do. Both arguments are indices."""
    own = np.zeros(subject.max() + 1, label.dtype)
    own[subject] = label
    return own if (own[subject] == label).all() else None


def hold_out(trials: Trials, names: Sequence[str]) -> tuple[Trials, Trials | None]:
    """Split into the trials that the search may see and those of the named subjects."""
    if not names:
        return trials, None
    assert trials.subject is not None
    subject = trials.subject.astype(str)
    known = set(subject.tolist())
    for name in names:
        if name not in known:
            raise InputError(f"--holdout names subject '{name}', who is not in {trials.source}. {nearest(name, known)}")
    held = np.isin(subject, names)
    if held.all():
        raise InputError(f"--holdout names every subject of {trials.source}. Leave at least {MIN_FOLDS} to search on.")
    return trials.take(~held), trials.take(held)
