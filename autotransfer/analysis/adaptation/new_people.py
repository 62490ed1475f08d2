"""Prepare the selected model's other ways of use, with every subject as a new person in the fold that tests them."""

from itertools import chain
from typing import Any

import numpy as np

from autotransfer.analysis.adaptation import blends
from autotransfer.analysis.adaptation.attempts import Attempt, NewPerson, try_adapters
from autotransfer.analysis.study import Question, Study, questions
from autotransfer.execution.local import in_threads
from autotransfer.models.adapters.base import UNLABELLED, adapters
from autotransfer.models.checks import class_indices
from autotransfer.models.model import Model
from autotransfer.models.person import Blend, Guidance
from autotransfer.trials.folds import Fold
from autotransfer.trials.trials import Trials

# A costly adapter is tried on the first folds' subjects, and on the others only if it adds this much for those.
SCREENED_PEOPLE, SCREENING_GAIN = 3, 0.01


@questions.register("adaptation")
class Adaptation(Question):
    """How the saved model should adapt, and what each way of use is worth."""

    keys = ("adaptation",)

    def measure(self, study: Study) -> dict[str, Any] | None:
        model = study.model
        return _measure(study) if model.committee.adaptable and model.task.has_classes and not model.aligned else None

    def equip(self, model: Model, finding: Any) -> None:
        model.guidance = Guidance(finding["blends"], _expected(finding))


def _measure(study: Study) -> dict[str, Any]:
    model, threads = study.model, study.threads
    data, names = study.data, [name for name in adapters if adapters[name](model.committee).applies()]
    cheap, costly = ([name for name in names if adapters[name].costly == kind] for kind in (False, True))

    def test(fold: Fold, names: list[str]) -> list[NewPerson]:
        unseen = study.fold_model(fold)
        if unseen is None or not unseen.committee.adaptable:
            return []
        people = []
        for subject in fold.test:
            rows, name = data.rows_of((subject,)), str(data.subjects[subject])
            trials = study.trials.take(rows)
            people.append(try_adapters(unseen.committee, trials, data.target[rows], names, name, fold.index))
        return people

    folds = study.folds
    screened = 1 + int(np.searchsorted(np.cumsum([len(fold.test) for fold in folds]), SCREENED_PEOPLE))
    people = list(chain(*in_threads(lambda fold: test(fold, names), folds[:screened], threads)))
    kept = cheap + [name for name in costly if _adds(people, name, cheap)]
    people += chain(*in_threads(lambda fold: test(fold, kept), folds[screened:], threads))
    people = [person.with_only(kept) for person in people]
    for_others = for_screened = blends.blends_without_each(people)
    if kept != cheap:
        # The screened people had a say in which costly adapters stayed, so they are scored without any.
        for_screened = blends.blends_without_each([person.with_only(cheap) for person in people])
    figures = blends.figures(people, lambda person: (for_screened if person.fold < screened else for_others)(person))
    chosen = blends.choose_blends(people)
    figures |= {"blends": chosen, "holdout": None}
    if study.held is not None:
        figures["holdout"] = blends.figures(_held_out(model, study.held, kept), lambda person: chosen)
    return figures


def _adds(people: list[NewPerson], name: str, others: list[str]) -> bool:
    """Whether the adapter adds to the others' blend on these people's unlabelled recordings.

    Alone it must also be about as good as the best of them, which a gain by luck seldom is.
    """
    if UNLABELLED not in adapters[name].ways:
        return True

    def blended(*names: str) -> float:
        attempts = blends.attempts_at([person.with_only(names) for person in people], UNLABELLED)
        return _mean_score(attempts, blends.choose_blend(attempts))

    attempts = blends.attempts_at(people, UNLABELLED)
    serving = [adapter for adapter in (name, *others) if all(adapter in attempt.logits for attempt in attempts)]
    if not attempts or name not in serving:
        return False
    alone = {adapter: _mean_score(attempts, {adapter: 1.0}) for adapter in serving}
    close = alone[name] > max(alone.values()) - SCREENING_GAIN
    return close and blended(name, *others) > blended(*others) + SCREENING_GAIN


def _mean_score(attempts: list[Attempt], blend: Blend) -> float:
    return float(np.mean([attempt.score(blend) for attempt in attempts]))


def _held_out(model: Model, held: Trials, names: list[str]) -> list[NewPerson]:
    assert held.y is not None and held.subject is not None
    people = []
    for name in np.unique(held.subject):
        trials = held.take((held.subject == name) & np.isin(held.y, model.classes_))
        if len(trials):
            label = class_indices(trials, model.classes_)
            people.append(try_adapters(model.committee, trials, label, names, str(name), 0))
    return people


def _expected(figures: dict[str, Any]) -> dict[str, Any]:
    """The means that a saved model quotes. Held-out subjects have no part in them."""
    curve = [point | {side: point[side]["mean"] for side in ("before", "after")} for point in figures["calibrated"]]
    return {way: figures[way]["mean"] for way in ("zero_shot", "online", "unlabelled")} | {"calibrated": curve}
