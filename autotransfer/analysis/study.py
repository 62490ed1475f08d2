"""A finished search with its trials at hand, and the questions that are asked of one."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from autotransfer.candidates.base import Candidate, Recipe, parse_recipe
from autotransfer.candidates.fit import MAX_NETWORKS
from autotransfer.execution.local import in_threads
from autotransfer.models.committee import Committee
from autotransfer.models.decoders.base import Decoder
from autotransfer.models.model import Model
from autotransfer.registry import Registry
from autotransfer.store.results import Results
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.trials import Layout, Trials

STACKED_NETWORKS = 3


@dataclass(frozen=True)
class Study:
    """`trials` are the searched ones as they were recorded, and `data` the same as the fits saw them.

    `held` are the trials of `--holdout`, which reach no choice.
    """

    results: Results
    data: Dataset
    trials: Trials
    layout: Layout
    held: Trials | None = None
    threads: int = 1

    @property
    def selected(self) -> str:
        assert self.results.selected is not None
        return self.results.selected

    @property
    def folds(self) -> list[Fold]:
        return self.results.search.data.folds

    @cached_property
    def model(self) -> Model:
        """The model to save."""
        return self.as_saved(self.results.entered[self.selected], Fold(0, tuple(range(len(self.data.subjects)))))

    def as_saved(self, candidate: Candidate, fold: Fold) -> Model:
        """A candidate as it would be saved. Members that refit do so on `fold`, and the others are the first folds'."""
        weights, adapted = candidate.weights("test"), candidate.weights("adapted")
        members = [name for name in candidate.members if not weights or not adapted or weights[name] or adapted[name]]
        folds = self.folds[:MAX_NETWORKS]
        each = min(len(folds), STACKED_NETWORKS if weights else MAX_NETWORKS // len(members))

        refitted = [name for name in members if self.recipe(name).refits]
        solved = in_threads(lambda name: self._decoder(name, fold), refitted, self.threads)
        decoders = {name: [decoder] for name, decoder in zip(refitted, solved, strict=True)}
        for position, name in enumerate(name for name in members if name not in refitted):
            turns = range(position * each, (position + 1) * each)
            decoders[name] = [self._decoder(name, folds[turn % len(folds)]) for turn in turns]
        return self._model(decoders, weights, adapted, fold.train + fold.validation)

    def fold_model(self, fold: Fold, config: str | None = None) -> Model | None:
        """The model that gave a fold's test scores with the first seed, or None if its weights were not kept."""
        candidate = self.results.entered[config or self.selected]
        weights, adapted = candidate.weights("test", fold.index), candidate.weights("adapted", fold.index)
        members = list(weights | adapted) if weights and adapted else candidate.members
        kept = (self.recipe(name).refits or self.results.ledger.has_weights(self._key(name, fold)) for name in members)
        if not all(kept):
            return None
        decoders = {name: [self._decoder(name, fold)] for name in members}
        return self._model(decoders, weights, adapted, (*fold.train, *fold.validation))

    def recipe(self, name: str) -> Recipe:
        """A stored recipe, ready to be fitted."""
        return parse_recipe(self.results.configs[name], name)

    def _decoder(self, name: str, fold: Fold) -> Decoder:
        recipe = self.recipe(name)
        weights = None if recipe.refits else self.results.ledger.weights(self._key(name, fold))
        return recipe.fitted(self.data, fold, self.results.search.settings.seed, weights)

    def _key(self, name: str, fold: Fold) -> tuple[str, str, int, int]:
        return "validate", name, fold.index, self.results.search.settings.seed

    def _model(
        self,
        decoders: Mapping[str, list[Decoder]],
        weights: Mapping[str, float] | None,
        adapted: Mapping[str, float] | None,
        known: tuple[int, ...],
    ) -> Model:
        """A member's decoders share its weight. `known` are the subjects whom the model was fitted or chosen on."""

        def shared_out(by_member: Mapping[str, float] | None) -> list[float] | None:
            if by_member is None:
                return None
            return [by_member.get(name, 0.0) / len(own) for name, own in decoders.items() for _ in own]

        data, flat = self.data, [decoder for own in decoders.values() for decoder in own]
        committee = Committee(
            flat, shared_out(weights), shared_out(adapted), self.layout.covariance, data.class_shares(known)
        )
        subjects = [str(name) for name in np.unique(data.columns["subject"][data.rows_of(known)])]
        return Model(committee, data.classes, self.layout, subjects, self.results.search.settings.align, task=data.task)


class Question:
    """Something that is asked of every finished search. A new one is a file in `analysis/` that registers itself.

    What needs the trials is measured once, and stored in the ledger under the question's name as its finding.
    """

    keys: ClassVar[tuple[str, ...]] = ()
    """Its keys in summary.json, which are null until there is an answer."""

    def measure(self, study: Study) -> Any:
        """The finding as JSON, or None if the question does not apply."""
        return None

    def equip(self, model: Model, finding: Any) -> None:
        """Give the model that is about to be saved what it needs of a finding that is not None."""

    def summarise(self, results: Results, finding: Any) -> dict[str, Any]:
        """Its part of summary.json, from the ledger alone. `warnings` are added to the others.

        `finding` is None where nothing was measured, as in a run of an earlier release.
        """
        if finding is None or not self.keys:
            return {}
        return {self.keys[0]: finding, "warnings": finding.get("warnings", [])}


questions: Registry[Question] = Registry("question", "autotransfer.analysis")


def ask_all(study: Study, anew: bool) -> None:
    """Measure each question, unless the ledger has its finding and not `anew`, and equip the study's model."""
    ledger = study.results.ledger
    for name in questions:
        question = questions[name]()
        finding = None if anew else ledger.finding(name, study.selected)
        if finding is None and (finding := question.measure(study)) is not None:
            ledger.put_finding(name, study.selected, finding)
        if finding is not None:
            question.equip(study.model, finding)
