"""Per-subject scores from the answers that a fit, or a stack of fits, gave its fold's trials."""

from collections.abc import Mapping

import numpy as np

from autotransfer.selection.measures import auc
from autotransfer.store.records import Scores, Search, Table
from autotransfer.trials.tasks import rows_by_name

SPLITS = ("validation", "test")


class Scorer:
    def __init__(self, search: Search, table: Table) -> None:
        self.task = search.data.task
        self._folds = search.data.folds
        self._table = table
        self._names = np.array(search.data.subjects)
        select = search.settings.select
        self._corrupted_weight = select["corrupted_weight"]
        self.measure: str = "auc" if select["measure"] == "auc" else self.task.measure
        """That of the validation scores. Test scores are always the task's."""

    def truth(self, fold: int, split: str) -> tuple[np.ndarray, np.ndarray]:
        """The target and the subject's name of each trial of the split, in the order of the answers."""
        rows = np.isin(self._table.subject, getattr(self._folds[fold], split))
        return self._table.target[rows], self._names[self._table.subject[rows]]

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
        if split == "validation" and self.measure == "auc":
            return {name: auc(target[rows], answers[rows]) for name, rows in rows_by_name(subject).items()}
        own = self._folds[fold]
        known = own.train if split == "validation" else own.train + own.validation
        return self.task.by_subject(target, answers, subject, self._table.target[np.isin(self._table.subject, known)])

    def mean(self, scores: Mapping[str, float]) -> float:
        """Some subjects' scores as one."""
        return float(np.mean(list(scores.values())))
