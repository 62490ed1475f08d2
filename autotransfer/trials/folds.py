"""Splits that keep apart the subjects, or the values of another column."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from autotransfer.errors import InputError, nearest
from autotransfer.trials.trials import Trials

MIN_FOLDS = 3
BLOCKS = 4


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
            "Add subjects, hold out fewer, or test on other days with --split-by session."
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


def group_folds(group: np.ndarray, count: int, seed: int) -> list[Fold]:
    """As `subject_folds`, with all the subjects of a `group` (one index for each) on one side of every split.

    Two groups make four folds: each tests half of one group, and trains and validates on the halves of the other.
    """

    def members(groups: Sequence[int]) -> tuple[int, ...]:
        return tuple(np.flatnonzero(np.isin(group, groups)).tolist())

    if group.max() + 1 >= MIN_FOLDS:
        dealt = subject_folds(group.max() + 1, count, seed)
        return [Fold(fold.index, members(fold.train), members(fold.validation), members(fold.test)) for fold in dealt]
    rng = np.random.default_rng(seed)
    halves = [
        [tuple(sorted(own[k::2])) for k in (0, 1)] for own in (rng.permutation(members([g])).tolist() for g in (0, 1))
    ]
    turns = [(side, half) for half in (0, 1) for side in (0, 1)]
    return [
        Fold(index, halves[1 - side][1 - half], halves[1 - side][half], halves[side][half])
        for index, (side, half) in enumerate(turns)
    ]


def nesting_folds(folds: Sequence[Fold]) -> list[Fold]:
    """A few more folds whose validation answers let every fold weigh a model without its own test subjects.

    The folds' test subjects are joined into four blocks, and each new fold validates on two blocks and trains on the
    others. So six fits on half of the subjects serve all folds, where inner folds would multiply the cost. Their
    numbers follow the folds', and their one test subject is there only because a fit needs one.
    """
    count = min(BLOCKS, len(folds))
    blocks = [{subject for fold in folds[start::count] for subject in fold.test} for start in range(count)]
    everyone, pairs = set().union(*blocks), (one | other for one, other in combinations(blocks, 2))
    return [
        Fold(index, tuple(sorted(everyone - pair)), tuple(sorted(pair)), (min(pair),))
        for index, pair in enumerate(pairs, len(folds))
    ]


def split_units(trials: Trials, column: str) -> tuple[np.ndarray, np.ndarray]:
    """For `--split-by`: the name of each trial's unit, which is scored apart, and its value of the column, as text.

    A unit is a person's trials with one value. It is named for the person if each has one value, and for the value if
    there is one person. Of two values each needs two units, so a lone one is cut into the halves of each class.
    """
    assert trials.subject is not None and trials.y is not None
    values = trials.described[column]
    missing = sum(value is None or value != value or value == "" for value in values.tolist())
    if missing:
        raise InputError(
            f"--split-by {column}: {missing:,} trials have no value there, so they belong to no side of a split. "
            "Fill it in, or leave those trials out."
        )
    subject, values = trials.subject.astype(str), values.astype(str)
    people, levels = len(set(subject)), sorted(set(values))
    if len(levels) < 2:
        raise InputError(f"--split-by {column}: every trial has '{levels[0]}' there, so nothing can be held out.")
    unit = np.char.add(np.char.add(subject, "/"), values)
    unit = (values if people == 1 else subject if len(set(unit)) == people else unit).astype(object)
    for level in levels if len(levels) < MIN_FOLDS else ():
        if len(set(unit[rows := np.flatnonzero(values == level)])) == 1:
            label = trials.y[rows] if trials.task == "classification" else np.zeros(len(rows))
            for own in (rows[label == name] for name in np.unique(label)):
                unit[own] += np.where(np.arange(len(own)) < len(own) / 2, " (earlier)", " (later)").astype(object)
    return unit.astype(str), values


def label_of_each_person(label: np.ndarray, subject: np.ndarray) -> np.ndarray | None:
    """Each subject's target where everyone has only one, as patients and controls do. `subject` holds indices."""
    own = np.zeros((subject.max() + 1, *label.shape[1:]), label.dtype)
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
