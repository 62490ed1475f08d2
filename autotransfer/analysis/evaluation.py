"""Score a saved model on another study, in any way of use."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.analysis.adaptation.calibration_trials import BLOCK_SHARE, calibration_splits, value_splits
from autotransfer.analysis.adaptation.figures import FLATTERS
from autotransfer.analysis.adaptation.use import answer
from autotransfer.errors import InputError, nearest
from autotransfer.models.adapters.base import CALIBRATED
from autotransfer.models.checks import check_adaptable, target_of
from autotransfer.models.model import Model
from autotransfer.reading.preparation.targets import with_known_target
from autotransfer.selection import by_person, measures
from autotransfer.selection.confounds import group_names
from autotransfer.selection.estimate import against_chance, describe
from autotransfer.trials.alignment import people_of
from autotransfer.trials.sampling import codes_of
from autotransfer.trials.tasks import Task, balanced_accuracy, median_and_spread, rows_by_name, skill
from autotransfer.trials.trials import Trials
from autotransfer.trials.weights import person_weights
from autotransfer.wording import counted, listed

UNNAMED = "unnamed"
MOST_GROUPS = 200


def evaluate(
    model: Model,
    trials: Trials,
    way: str | None = None,
    by: tuple[str, ...] = (),
    labelled: int | None = None,
    context: str | None = None,
    choose: bool = False,
    error_rate: float | None = None,
) -> dict[str, Any]:
    """What `autotransfer evaluate --json` prints, but for the warnings, which are raised as such.

    Under calibration each person gives `labelled` trials, and only later ones are scored.
    """
    trials = with_known_target(trials)
    target_of(trials, model.task, "Evaluation")
    for name in (name for name in by if name not in trials.described):
        raise InputError(f"{trials.source} has no column '{name}' for --by. {nearest(name, trials.described)}")
    if seen := sorted(set(people_of(trials)) & set(map(str, model.subjects))):
        warnings.warn(
            f"The model was trained on {counted(len(seen), 'subject')} of the same name ({listed(seen)}). If they are "
            "the same people, the figures flatter: leave them out.",
            stacklevel=2,
        )
    zero_shot: np.ndarray | None
    if way == CALIBRATED:
        answers, zero_shot, ends, trials = _calibrated(model, trials, labelled)
    else:
        answers, trials = answer(model, trials, way)
        zero_shot = model.classify(trials) if way else None
        ends = np.stack(model.interval(answers)) if "intervals" in model.findings else None
    if context:
        answers = model.decisions.in_context(answers, trials, context)
    scorer = _Scorer.of(model, trials)
    score, chance, has_classes = scorer.figure(answers), scorer.chance, model.task.has_classes
    found = {
        "task": model.task.name,
        "measure": model.task.measure,
        "adapt": way,
        "trials": len(trials),
        "chance": chance,
        "score": score,
        "verdict": against_chance(score, chance) if len(score["subjects"]) > 1 else None,
        "zero_shot": None if zero_shot is None else scorer.figure(zero_shot),
        "metrics": scorer.metrics(answers, ends),
        "confusion": measures.confusion(scorer.target, answers).tolist() if has_classes else None,
        "by_person": scorer.by_person(answers) if has_classes and scorer.one_each else None,
        "subgroups": {name: scorer.subgroups(answers, name, trials.described[name]) for name in by},
        "trained_on": seen,
    }
    if choose:
        made = model.decisions.choose(answers, trials, error_rate)
        if "right" not in made:
            raise InputError(f"No trial of {trials.source} is labelled as a target, so no choice can be scored.")
        right = made.dropna(subset="right").groupby("subject")["right"].mean()
        found["choices"] = describe(right) | {"flashes": float(made["flashes"].mean())}
    return found


def _calibrated(
    model: Model, trials: Trials, labelled: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, Trials]:
    """The answers after calibration and before it, their intervals, and the trials that they are for."""
    check_adaptable(model)
    has_classes, prepared = model.task.has_classes, model.prepare(trials, adapting=True)
    for text in prepared.warnings:
        warnings.warn(text, stacklevel=3)
    count, scored, answers, ends, in_block, lacking = labelled or (5 if has_classes else 100), [], [], [], [], []
    for name, rows in people_of(prepared).items():
        own = replace(prepared.take(rows), warnings=())
        target = target_of(own, model.task)
        splits = calibration_splits(own, target, [count]) if has_classes else value_splits(own, [count])
        if not splits or not np.ptp(target, axis=0).any():
            lacking.append(name or UNNAMED)
            continue
        with warnings.catch_warnings(action="ignore"):  # they have been given
            personal = model.calibrate(own.take(splits[count].given))
        scored.append(rows[splits[count].scored])
        answers.append(personal.classify(prepared.take(scored[-1])))
        ends += [np.stack(personal.interval(answers[-1]))] if "intervals" in model.findings else []
        in_block.append(splits[count].in_block)
    needs = f"{counted(count, 'trial')}{' of each of several classes' if has_classes else ' with differing values'}"
    if not scored:
        raise InputError(
            f"No one in {trials.source} has {needs} to calibrate on, and as many to score. Lower --trials."
        )
    if lacking:
        warnings.warn(f"Left out {listed(lacking)}, for lack of {needs} to calibrate on.", stacklevel=3)
    if np.mean(in_block) > BLOCK_SHARE:
        warnings.warn(FLATTERS, stacklevel=3)
    later = prepared.take(np.concatenate(scored))
    return np.concatenate(answers), model.classify(later), np.concatenate(ends, 1) if ends else None, later


class _Scorer:
    """Figures of answers for these trials. `usual` is the training people's `median_and_spread` of values."""

    def __init__(self, task: Task, target: np.ndarray, subject: np.ndarray, usual: Sequence[np.ndarray]) -> None:
        self.target = target
        self._task, self._subject, self._usual = task, subject, usual
        self._people = rows_by_name(subject)
        self._weights = pd.Series(person_weights(target, codes_of(subject)), list(self._people))
        self.one_each = len(self._people) > 1 and by_person.is_one_each(target, self._people)

    @classmethod
    def of(cls, model: Model, trials: Trials) -> "_Scorer":
        target = target_of(trials, model.task)
        usual = () if model.task.has_classes else model.findings.get("targets") or median_and_spread(target)
        subject = np.full(len(trials), UNNAMED) if trials.subject is None else trials.subject
        return cls(model.task, target, subject, [np.asarray(each) for each in usual])

    @property
    def chance(self) -> float:
        """For classes, the score of always answering the best one, which is over 1 / classes if some are absent."""
        constants = (np.tile(row, (len(self.target), 1)) for row in np.eye(self._task.class_count))
        return max((self.figure(answers)["mean"] for answers in constants), default=self._task.chance)

    def figure(self, answers: np.ndarray) -> dict[str, Any]:
        def score(target: np.ndarray, own: np.ndarray) -> float:
            return skill(target, own, *self._usual) if self._usual else balanced_accuracy(target, own.argmax(1))

        return self._figures({"score": (score, self._task.bounds)}, answers)["score"]

    def metrics(self, answers: np.ndarray, ends: np.ndarray | None) -> dict[str, Any]:
        found = self._figures(measures.OF_VALUES if self._usual else measures.OF_CLASSES, answers)
        if self.one_each and self._usual:
            found |= by_person.across_people(*self._pooled(answers))
        elif self.one_each:
            del found["f1"]  # within one class it is only the recall again, made to look better
        if ends is not None:
            inside = (ends[0] <= self.target) & (self.target <= ends[1])
            found |= self._figures({"coverage": (lambda _, own: own.mean(), (0, 1))}, inside)
        return found

    def by_person(self, answers: np.ndarray) -> dict[str, Any]:
        return by_person.classify_people(*self._pooled(answers), list(self._people), self._task.outputs)

    def subgroups(self, answers: np.ndarray, name: str, column: np.ndarray) -> dict[str, Any]:
        groups = rows_by_name(group_names(column, self._subject))
        if len(groups) > MOST_GROUPS:
            raise InputError(f"--by {name} gives {len(groups):,} groups. Choose a column with at most {MOST_GROUPS}.")
        return {
            value: _Scorer(self._task, self.target[rows], self._subject[rows], self._usual).figure(answers[rows])
            for value, rows in groups.items()
        }

    def _pooled(self, answers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return by_person.pooled(self._task, self.target, answers[None], self._people)

    def _figures(self, table: measures.Measures, answers: np.ndarray) -> dict[str, Any]:
        with warnings.catch_warnings(action="ignore"):
            return measures.figures(table, self.target, answers[None], self._people, self._weights)
