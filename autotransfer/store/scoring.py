"""Per-subject scores from the answers that a fit, or a stack of fits, gave its fold's trials, and figures of them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.selection import estimate
from autotransfer.selection.confounds import circumstances
from autotransfer.selection.rule import ONE_LABEL_MARGIN
from autotransfer.store.records import Scores, Search, Table
from autotransfer.trials.folds import label_of_each_person
from autotransfer.trials.sampling import codes_of
from autotransfer.trials.tasks import rows_by_name
from autotransfer.trials.weights import TOLERANCE, balancing_weights, class_shares, person_weights, trial_weights

SPLITS = ("validation", "test")


class Scorer:
    """Test scores are the task's. Validation scores, which select, may be AUCs, or controlled for `--nuisance`."""

    def __init__(self, search: Search, table: Table) -> None:
        self.task = search.data.task
        self._folds = search.data.folds
        self._table = table
        self._names = np.array(search.data.subjects)
        self._nuisance, self._weighs_people = search.settings.nuisance, search.settings.conventions.weighs_people
        select = search.settings.select
        self._corrupted_weight = select["corrupted_weight"]
        self._margin: float | None = select.get("margin")
        self.measure: str = "auc" if select["measure"] == "auc" else self.task.measure
        """That of the validation scores."""
        self.test_weights = pd.Series(person_weights(table.target, table.subject), self._names)
        """How much each subject counts, so that every class counts the same."""

    @cached_property
    def person(self) -> np.ndarray:
        """Each trial's independent unit: the person, also where their parts are scored apart, unless there is one."""
        named = self._table.columns.get("subject")
        if named is None or len(set(named.tolist())) < 3:
            return self._table.subject
        return codes_of(named)

    @cached_property
    def circumstances(self) -> dict[str, np.ndarray]:
        """The columns that could confound."""
        return circumstances(self._table.columns, self.person)

    def balanced(self, columns: Sequence[str]) -> np.ndarray | None:
        """Trial weights under which these columns do not go with the target, or None if there are none."""
        known = {name: self.circumstances[name] for name in columns if name in self.circumstances}
        return balancing_weights(self._table.target, self._table.subject, known) if known else None

    @cached_property
    def _balanced(self) -> np.ndarray | None:
        return self.balanced(self._nuisance) if self._nuisance else None

    @property
    def controlled(self) -> bool:
        """Whether validation scores are controlled: there is a nuisance, and it can be told from the target."""
        return self._balanced is not None

    @cached_property
    def trial_weights(self) -> np.ndarray:
        """How much each trial counts in the selection."""
        return trial_weights(self._table.target, self._table.subject) if self._balanced is None else self._balanced

    @cached_property
    def weights(self) -> pd.Series:
        """How much each subject counts in the selection."""
        if not self._weighs_people:
            return pd.Series(1.0, self._names)
        return self.subject_weights(self.trial_weights) if self.controlled else self.test_weights

    @cached_property
    def margin(self) -> float | None:
        """How far a candidate's mean may lie below the best for it still to win, or None for the plain rule."""
        one_each = self.task.has_classes and label_of_each_person(self._table.target, self._table.subject) is not None
        if self._margin is None and one_each and self._weighs_people:
            return ONE_LABEL_MARGIN
        return self._margin

    def subject_weights(self, weights: np.ndarray) -> pd.Series:
        """Trials' weights summed by subject, with a mean of 1."""
        sums = np.bincount(self._table.subject, weights)
        return pd.Series(sums / sums.mean(), self._names)

    @cached_property
    def chance(self) -> float:
        """The task's or, where people lack classes too unevenly for weights to mend it, the best constant answer's."""
        if not self.task.has_classes:
            return self.task.chance
        shares = np.average(class_shares(self._table.target, self._table.subject), 0, self.test_weights.to_numpy())
        return float(shares.max()) if shares.max() > self.task.chance + TOLERANCE else self.task.chance

    def rows(self, fold: int, split: str) -> np.ndarray:
        """The split's trials, in the order of the answers."""
        return np.flatnonzero(np.isin(self._table.subject, getattr(self._folds[fold], split)))

    def truth(self, fold: int, split: str) -> tuple[np.ndarray, np.ndarray]:
        """The target and the subject's name of each trial of the split."""
        rows = self.rows(fold, split)
        return self._table.target[rows], self._names[self._table.subject[rows]]

    def _known(self, fold: int, split: str) -> np.ndarray:
        """The target of the people whom the model of a split learnt from."""
        own = self._folds[fold]
        people = own.train if split == "validation" else own.train + own.validation
        return self._table.target[np.isin(self._table.subject, people)]

    def answerable(self, fold: int, split: str, answers: np.ndarray) -> np.ndarray:
        """The answers without the classes that the model never saw, which would tell it whom it is being tested on."""
        if not self.task.has_classes:
            return answers
        seen = np.bincount(self._known(fold, split), minlength=self.task.width) > 0
        if seen.all():
            return answers
        answers = (answers + np.finfo(np.float32).tiny) * seen
        return np.asarray(answers / answers.sum(-1, keepdims=True))

    def __call__(self, fold: int, arrays: Mapping[str, np.ndarray]) -> Scores:
        """Where the space asks for it, validation scores are a blend of clean and corrupted. Test scores are clean."""
        scores = {split: self.by_subject(fold, split, arrays[split]) for split in SPLITS}
        if weight := self._corrupted_weight:
            copies = [self.by_subject(fold, "validation", copy) for copy in arrays["corrupted"]]
            for name, clean in scores["validation"].items():
                corrupted = float(np.mean([copy[name] for copy in copies]))
                scores["validation"][name] = (1 - weight) * clean + weight * corrupted
        return scores

    def by_subject(self, fold: int, split: str, answers: np.ndarray) -> dict[str, float]:
        """Each subject's score, from the answers for the split's trials."""
        target, subject = self.truth(fold, split)
        answers = self.answerable(fold, split, answers)
        if split == "validation" and self.measure == "auc":
            from autotransfer.selection.measures import auc

            return {name: auc(target[rows], answers[rows]) for name, rows in rows_by_name(subject).items()}
        if split == "validation" and self.controlled:
            return self._weighted(self.rows(fold, split), answers, self.trial_weights, self._known(fold, split))
        return self.task.by_subject(target, answers, subject, self._known(fold, split))

    def reweighted(self, answers: np.ndarray, weights: np.ndarray) -> pd.Series:
        """Test scores under other weights, from (seeds, trials, outputs). A subject without any weight is left out."""
        scores = []
        for fold in self._folds:
            rows, known = self.rows(fold.index, "test"), self._known(fold.index, "test")
            if len(rows := rows[weights[rows] > 0]):
                scores.append(
                    pd.DataFrame([self._weighted(rows, each[rows], weights, known) for each in answers]).mean()
                )
        return pd.concat(scores).sort_index()

    def _weighted(
        self, rows: np.ndarray, answers: np.ndarray, weights: np.ndarray, known: np.ndarray
    ) -> dict[str, float]:
        target, subject, weights = self._table.target[rows], self._names[self._table.subject[rows]], weights[rows]
        people = rows_by_name(subject)
        if self.task.has_classes:
            right = answers.argmax(1) == target
            return {name: float(np.average(right[own], weights=weights[own])) for name, own in people.items()}
        scores = self.task.by_subject(target, answers, subject, known)
        errors, trivial = np.abs(answers - target), np.abs(np.median(known, axis=0) - target)
        for name, own in people.items():
            if np.ptp(weights[own]) and np.ptp(target[own], axis=0).all():
                scores[name] = float(np.mean(1 - (weights[own] @ errors[own]) / (weights[own] @ trivial[own])))
        return scores

    def mean(self, scores: Mapping[str, float]) -> float:
        """Some subjects' validation scores as one."""
        return float(np.average(list(scores.values()), weights=self.weights[list(scores)]))

    def describe(self, scores: pd.Series, weights: pd.Series | None = None, optimism: float = 0.0) -> dict[str, Any]:
        """Subjects' cross-validated scores as a figure. Its interval reaches lower by the selection's `optimism`."""
        weights = (self.test_weights if weights is None else weights)[scores.index]
        figure = estimate.describe(scores, self.task.bounds, weights)
        mean, spread = figure["mean"], scores
        if self._trivial is not None:
            # With one value a person, much of the spread is in how far each lies from the median, whatever the model.
            spread = scores - (1 - mean) * self._trivial[scores.index]
            optimism += max(0.0, np.average(self._trivial[scores.index], weights=weights))
        # The parts of one person, which `--split-by` scores apart, are one piece of evidence.
        owner = self._owners[scores.index].to_numpy()
        counts = weights.groupby(owner).sum().to_numpy()
        margin = estimate.reach(
            (spread * weights).groupby(owner).sum().to_numpy() / counts, counts, cross_validated=True
        )
        return figure | {"interval": np.clip([mean - margin - optimism, mean + margin], *self.task.bounds).tolist()}

    def controlled_figure(self, answers: np.ndarray, weights: np.ndarray, optimism: float = 0.0) -> dict[str, Any]:
        """The figure of (seeds, trials, outputs) under `balanced` weights."""
        scores, people = self.reweighted(answers, weights), self.subject_weights(weights)
        if self._trivial is not None:
            # The weights also change the error of the median, which a skill divides by.
            scores = 1 - (1 - scores) / (1 - np.average(self._trivial[scores.index], weights=people[scores.index]))
        return self.describe(scores, people, optimism)

    @cached_property
    def _owners(self) -> pd.Series:
        """Each subject's `person`."""
        return pd.Series(self.person[np.unique(self._table.subject, return_index=True)[1]], self._names)

    @cached_property
    def _trivial(self) -> pd.Series | None:
        """The test scores of answering the training people's median, where they are not all 0."""
        if self.task.has_classes:
            return None
        scores: dict[str, float] = {}
        for fold in self._folds:
            median = np.median(self._known(fold.index, "test"), axis=0)
            scores |= self.by_subject(fold.index, "test", np.tile(median, (len(self.rows(fold.index, "test")), 1)))
        return pd.Series(scores) if max(map(abs, scores.values())) > 1e-4 else None
