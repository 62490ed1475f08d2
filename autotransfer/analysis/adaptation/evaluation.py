"""Score a saved model on another study, in any way of use."""

import warnings
from dataclasses import dataclass, replace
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
from autotransfer.selection.estimate import against_chance, describe
from autotransfer.trials.alignment import people_of
from autotransfer.trials.tasks import balanced_accuracy, rows_by_name, skill
from autotransfer.trials.trials import Trials
from autotransfer.trials.weights import is_quantity, person_weights
from autotransfer.wording import counted, listed

UNNAMED = "unnamed"
MOST_GROUPS, BANDS = 200, 3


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
    score, has_classes = scorer.figure(answers), model.task.has_classes
    chance = scorer.chance if has_classes else 0.0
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
    check_adaptable(model.committee, model.aligned)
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


@dataclass(frozen=True)
class _Scorer:
    """`usual` is the training people's median and their error about it, for continuous values."""

    model: Model
    target: np.ndarray
    subject: np.ndarray
    usual: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, model: Model, trials: Trials) -> "_Scorer":
        target = target_of(trials, model.task)
        usual: tuple[np.ndarray, ...] = ()
        if not model.task.has_classes:
            median = np.median(target, axis=0)
            stored = model.findings.get("targets", (median, np.abs(target - median).mean(0)))
            usual = tuple(map(np.asarray, stored))
        return cls(model, target, np.full(len(trials), UNNAMED) if trials.subject is None else trials.subject, usual)

    @property
    def one_each(self) -> bool:
        people = rows_by_name(self.subject).values()
        return len(people) > 1 and not any(np.ptp(self.target[rows], axis=0).any() for rows in people)

    @property
    def chance(self) -> float:
        """The score of always answering the best single class, which is more than 1 / classes if some are absent."""
        return max(self.figure(np.tile(row, (len(self.target), 1)))["mean"] for row in np.eye(self.model.task.width))

    def figure(self, answers: np.ndarray) -> dict[str, Any]:
        if self.usual:
            return self._described(lambda target, own: skill(target, own, *self.usual), answers, (-np.inf, 1))
        return self._described(lambda target, own: balanced_accuracy(target, own.argmax(1)), answers, (0, 1))

    def metrics(self, answers: np.ndarray, ends: np.ndarray | None) -> dict[str, Any]:
        table = measures.OF_VALUES if self.usual else measures.OF_CLASSES
        found = {key: self._described(measure, answers, bounds) for key, (measure, bounds) in table.items()}
        if not self.usual and self.one_each:
            del found["f1"]  # within one class it is only the recall again, made to look better
        if self.usual and self.one_each:
            people = rows_by_name(self.subject).values()
            own, said = (np.array([values[rows].mean(0) for rows in people]) for values in (self.target, answers))
            found |= {key: by_person.across_people(own, said, key) for key in ("r", "r2", "rmse")}
        if ends is not None:
            inside = (ends[0] <= self.target) & (self.target <= ends[1])
            found["coverage"] = self._described(lambda _, own: own.mean(), inside, (0, 1))
        return found

    def by_person(self, answers: np.ndarray) -> dict[str, Any]:
        people = rows_by_name(self.subject)
        pooled = np.array([by_person.pooled(answers[rows]) for rows in people.values()])
        own = np.array([self.target[rows[0]] for rows in people.values()])
        return by_person.classify_people(own, pooled, list(people), self.model.outputs)

    def subgroups(self, answers: np.ndarray, name: str, column: np.ndarray) -> dict[str, Any]:
        groups = rows_by_name(_groups(column))
        if len(groups) > MOST_GROUPS:
            raise InputError(f"--by {name} gives {len(groups):,} groups. Choose a column with at most {MOST_GROUPS}.")
        return {
            value: replace(self, target=self.target[rows], subject=self.subject[rows]).figure(answers[rows])
            for value, rows in groups.items()
        }

    def _described(self, measure: Any, answers: np.ndarray, bounds: tuple[float, float]) -> Any:
        """The figure of the people for whom the measure is defined, or None if it is for no one."""
        people = rows_by_name(self.subject)
        with warnings.catch_warnings(action="ignore"):
            scores = pd.Series({name: measure(self.target[rows], answers[rows]) for name, rows in people.items()})
        weights = pd.Series(person_weights(self.target, np.unique(self.subject, return_inverse=True)[1]), list(people))
        return describe(scores, bounds, weights) if len(scores := scores[np.isfinite(scores)]) else None


def _groups(column: np.ndarray) -> np.ndarray:
    """Each trial's group, as text. A quantity such as age is cut into thirds."""
    values = pd.Series(column)
    if is_quantity(column):
        bands = values.groupby(pd.qcut(values, BANDS, labels=False, duplicates="drop"))
        values = bands.transform("min").map("{:g}".format) + " to " + bands.transform("max").map("{:g}".format)
    elif column.dtype.kind == "f":
        values = values.map("{:g}".format)
    return np.where(pd.isna(column) | (values == ""), "missing", values.astype(str)).astype(str)
