"""Per-subject scores from the probabilities that a fit, or an ensemble of fits, gave its fold's trials."""

from collections.abc import Mapping

import numpy as np

from autotransfer.selection.measures import auc
from autotransfer.store.records import Scores, Search
from autotransfer.trials.tasks import by_subject

SPLITS = ("validation", "test")


class Scorer:
    def __init__(self, search: Search) -> None:
        self._folds = search.data["folds"]
        self._label = np.array(search.data["label"])
        self._subject = np.array(search.data["subject"])
        self._names = np.array(search.data["subjects"])
        self._corrupted_weight = search.settings["space"]["select"]["corrupted_weight"]
        self.measure: str = search.settings["space"]["select"].get("measure", "balanced_accuracy")
        """That of the validation scores. Test scores are always balanced accuracies."""

    def truth(self, fold: int, split: str) -> tuple[np.ndarray, np.ndarray]:
        """The class index and the subject's name of each trial of the split, in the order of the predictions."""
        rows = np.isin(self._subject, self._folds[fold][split])
        return self._label[rows], self._names[self._subject[rows]]

    def __call__(self, fold: int, arrays: Mapping[str, np.ndarray]) -> Scores:
        """Where the space asks for it, validation scores are a blend of clean and corrupted. Test scores are clean."""
        scores = {split: self.by_subject(fold, split, arrays[split]) for split in SPLITS}
        if weight := self._corrupted_weight:
            copies = [self.by_subject(fold, "validation", copy) for copy in arrays["corrupted"]]
            for name, clean in scores["validation"].items():
                corrupted = float(np.mean([copy[name] for copy in copies]))
                scores["validation"][name] = (1 - weight) * clean + weight * corrupted
        return scores

    def by_subject(self, fold: int, split: str, probabilities: np.ndarray) -> dict[str, float]:
        """Each subject's score, from the probabilities of the split's trials."""
        label, subject = self.truth(fold, split)
        if split == "validation" and self.measure == "auc":
            return {
                str(name): auc(label[subject == name], probabilities[subject == name]) for name in np.unique(subject)
            }
        return by_subject(label, probabilities.argmax(1), subject)
