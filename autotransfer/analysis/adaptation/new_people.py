"""Prepare the selected model's other ways of use, with every subject as a new person in the fold that tests them."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import torch

from autotransfer.analysis.adaptation import blends
from autotransfer.analysis.adaptation.attempts import NewPerson, Wearer
from autotransfer.analysis.adaptation.equipment import Equipment, adapters_for, needed
from autotransfer.analysis.adaptation.figures import Figures
from autotransfer.analysis.study import Question, Study, questions
from autotransfer.execution.local import in_threads
from autotransfer.features.store import feature_store
from autotransfer.models.adapters.base import CALIBRATED, ONLINE, UNLABELLED, adapters
from autotransfer.models.changes import Profile, Ranges
from autotransfer.models.checks import target_of
from autotransfer.models.committee import Committee
from autotransfer.models.model import Model
from autotransfer.models.person import LEFT_ALONE, ZERO_SHOT, Guidance
from autotransfer.selection.estimate import describe
from autotransfer.store.results import Results
from autotransfer.trials.alignment import people_of
from autotransfer.trials.folds import Fold
from autotransfer.trials.sampling import drawn, rows_of_each
from autotransfer.trials.tasks import median_and_spread
from autotransfer.trials.trials import Trials

# Beyond these, adapting is measured on a sample. One person's trials are also limited in their number of values.
MOST_PEOPLE, MOST_TRIALS, MOST_OF_ONE, MOST_VALUES = 200, 20_000, 1000, 2**24
# A costly adapter is tried on the first folds' subjects, and on the others only if it adds this much for those.
SCREENED_PEOPLE, SCREENING_GAIN = 3, 0.01
MOST_PROFILED = 64
# Hard streams online, and calibration beside unlabelled trials, are tried on so many people.
IN_DEPTH = 12
# An armband whose turns were mistaken is tried again with a wider margin, which still finds a plain turn.
CAUTIONS = (0.0, 5.0)
# Where more of the new wearings than this were turned, the zero-shot figure allows for turns, and none draws a warning.
USUALLY_TURNED = 1 / 3
FOR_THE_MODEL = ("studied", "least_evidence", "intervals")


@questions.register("ranges")
class TrainingRanges(Question):
    """How the training people's signals ranged, so that the saved model notices one that lies outside."""

    def measure(self, study: Study) -> dict[str, Any] | None:
        if study.model.aligned:
            return None
        people = [(_evenly(rows, MOST_PROFILED, study.trials), None) for rows in _sample(study).values()]
        return asdict(Ranges.fit(list(feature_store.over_people(study.data, lambda X, _: Profile.of(X), people))))

    def equip(self, model: Model, finding: Any) -> None:
        model.findings["ranges"] = finding


@questions.register("targets")
class TrainingTargets(Question):
    """The median of continuous values and the error of answering it, by which `evaluate` measures skill."""

    def measure(self, study: Study) -> list[list[float]] | None:
        return None if study.data.task.has_classes else [each.tolist() for each in median_and_spread(study.data.target)]

    def equip(self, model: Model, finding: Any) -> None:
        model.findings["targets"] = finding


@questions.register("adaptation")
class Adaptation(Question):
    """How the saved model should adapt, and what each way of use is worth."""

    keys = ("adaptation",)

    def measure(self, study: Study) -> dict[str, Any] | None:
        return _Measurement(study).finding() if study.model.committee.adaptable and not study.model.aligned else None

    def equip(self, model: Model, finding: Any) -> None:
        guides = {key: finding.get(key, {}) for key in ("least_evidence", "intervals")}
        model.guidance = Guidance(finding["blends"], _expected(finding), **guides)
        stored = finding.get("studied", {}).items()
        studied = {name: {key: torch.tensor(values) for key, values in state.items()} for name, state in stored}
        model.committee = model.committee.equipped(studied)

    def summarise(self, results: Results, finding: Any) -> dict[str, Any]:
        if not finding or "zero_shot" not in finding:
            return {}
        return super().summarise(results, {key: value for key, value in finding.items() if key not in FOR_THE_MODEL})


class _Tried(NamedTuple):
    people: list[NewPerson]
    screened: set[str]
    """The names of those on whom costly adapters were tried first."""
    saved: Committee
    adapters: list[str]


class _Measurement:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._rows = _sample(study)
        self._equipment = Equipment(study, list(self._rows.values()))
        self._folds = [fold for fold in study.folds if self._rows.keys() & fold.test]
        # With one label or value a person, their own trials have nothing to teach.
        self._varies = any(np.ptp(study.data.target[rows], axis=0).any() for rows in self._rows.values())

    def finding(self) -> dict[str, Any] | None:
        study = self._study
        if not (self._varies or study.data.task.has_classes):
            return {"blends": {}}
        ring, (people, first, saved, kept) = self._with_the_ring_or_without()
        with_ring = saved.ring is not None
        cheap = [name for name in kept if not adapters[name].costly]
        if not people:
            return None
        chosen = blends.choose_all(people)
        for_others = for_screened = blends.choices_without_each(people, chosen)
        if kept != cheap:
            # The screened people had a say in which costly adapters stayed, so they are scored without any.
            for_screened = blends.choices_without_each([person.with_only(cheap) for person in people], chosen)
        figures = Figures(
            people,
            lambda person: (for_screened if person.name in first else for_others)(person),
            study.results.scorer.describe,
            study.data.task,
        )
        studied = needed(saved.studied, {name for one in chosen.values() for name in one.blend}, saved.has_classes)
        if ring and with_ring and ring["turned"] > USUALLY_TURNED * ring["wearings"]:
            studied["ring"] = studied["ring"] | {"usual_margins": studied["ring"]["usual_margins"].clamp(min=1)}
        trials = sum(map(len, self._rows.values()))
        return figures.all() | {
            "blends": {key: choice.blend for key, choice in chosen.items()},
            "left_alone": [way for way in (UNLABELLED, ONLINE) if chosen[way].blend == LEFT_ALONE and not with_ring],
            "ring": ring,
            "sample": {"people": len(self._rows), "trials": trials} if trials < len(study.data.target) else None,
            "holdout": study.held and self._held_out(study.held, saved, kept, chosen),
            "least_evidence": {way: chosen[way].least for way in (UNLABELLED, ONLINE)},
            "intervals": figures.intervals(),
            "studied": {name: {key: value.tolist() for key, value in state.items()} for name, state in studied.items()},
        }

    def _with_the_ring_or_without(self) -> tuple[dict[str, Any] | None, _Tried]:
        """How the ring fared, if the channels could be one, and the attempts of the model that won."""
        shape, ring = self._equipment.shape if self._varies else None, None
        for caution in CAUTIONS[: 1 + shape[2]] if shape else ():
            assert shape is not None
            # What looks like a ring will most likely win, so there the whole measurement serves as the contest.
            tried = self._try_adapters(caution) if shape[2] else None
            ring = _contest(
                tried.people if tried else self._each(self._folds, caution, lambda one: one.ordinary(())), *shape
            )
            if ring and ring["won"]:
                return ring, tried or self._try_adapters(caution)
        return ring, self._try_adapters(None)

    def _try_adapters(self, ring: float | None) -> _Tried:
        """`ring` is the caution of the ring, or None for none."""
        saved = self._equipment.equipped(self._study.model.committee, (), ring)
        names = adapters_for(saved) if self._varies else []
        cheap = [name for name in names if not adapters[name].costly]
        costly = [name for name in names if name not in cheap and adapters[name](saved).applies()]
        count = 1 + int(np.searchsorted(np.cumsum([len(fold.test) for fold in self._folds]), SCREENED_PEOPLE))
        screened = self._each(self._folds[:count], ring, lambda one: one.ordinary(names)) if costly else []
        kept = cheap + [name for name in costly if _adds(screened, name, cheap)]
        in_depth = {str(self._study.data.subjects[one]) for one in drawn(np.array(list(self._rows)), IN_DEPTH)}
        people = self._each(self._folds, ring, lambda one: one.every_way(kept, in_depth))
        return _Tried(people, {person.name for person in screened}, saved, kept)

    def _each(
        self, folds: Sequence[Fold], ring: float | None, attempt: Callable[[Wearer], NewPerson]
    ) -> list[NewPerson]:
        study, data = self._study, self._study.data

        def test(fold: Fold) -> list[NewPerson]:
            if not (unseen := study.fold_model(fold)):
                return []
            committee = self._equipment.equipped(unseen.committee, fold.test, ring)
            known = data.target[~np.isin(data.subject, fold.test)]
            one = partial(_attempt, attempt, committee, known, fold.index)
            people = [
                (rows, (_table(study.trials, rows), data.target[rows], str(data.subjects[subject])))
                for subject in fold.test
                if (rows := self._rows.get(subject)) is not None
            ]
            return list(feature_store.over_people(data, one, people)) if committee.adaptable else []

        return list(chain(*in_threads(test, list(folds), study.threads)))

    def _held_out(
        self, held: Trials, saved: Committee, names: list[str], chosen: blends.Choices
    ) -> dict[str, Any] | None:
        data, people = self._study.data, []
        assert held.y is not None
        if data.task.has_classes:
            held = held.take(np.isin(held.y, data.classes))
        for name, rows in list(people_of(held).items())[:MOST_PEOPLE] if len(held) else ():
            trials = held.take(_evenly(rows, MOST_OF_ONE, held))
            people.append(Wearer(saved, trials, target_of(trials, data.task), data.target, name, 0).every_way(names))
        described = partial(describe, bounds=data.task.bounds)
        return Figures(people, lambda _: chosen, described, data.task).all() if people else None


def _contest(people: list[NewPerson], rings: int, electrodes: int, looks_it: bool) -> dict[str, Any] | None:
    """Whether to find and undo turns. It must help, or do no harm where the channels look like a ring."""
    if not people:
        return None
    attempts = blends.attempts_at(people, UNLABELLED)
    gains = np.array([one.score(one.logits[ZERO_SHOT]) - one.score(one.before) for one in attempts])
    error, turns = gains.std() / np.sqrt(max(1, len(gains) - 1)), [turn for one in people for turn in one.turns]
    won = gains.mean() >= -min(error, SCREENING_GAIN) if looks_it else gains.mean() > max(error, SCREENING_GAIN)
    found = {"wearings": len(turns), "turned": int(np.count_nonzero(turns)), "gain": float(gains.mean())}
    return {"won": bool(won), "rings": rings, "electrodes": electrodes} | found


def _attempt(
    attempt: Callable[[Wearer], NewPerson],
    committee: Committee,
    known: np.ndarray,
    fold: int,
    X: np.ndarray,
    person: tuple[Trials, np.ndarray, str],
) -> NewPerson:
    """Runs where the person's signal is, which on a cluster is a worker."""
    table, target, name = person
    return attempt(Wearer(committee, replace(table, X=X), target, known, name, fold))


def _table(trials: Trials, rows: np.ndarray) -> Trials:
    """Those trials without their signal."""
    return replace(trials, X=np.empty((len(trials), 0, 0), np.float32)).take(rows)


def _sample(study: Study) -> dict[int, np.ndarray]:
    """The rows of each subject on whom adapting is measured."""
    everyone = rows_of_each(study.data.subject)
    chosen = drawn(np.arange(len(everyone)), MOST_PEOPLE)
    most = min(MOST_OF_ONE, MOST_TRIALS // len(chosen))
    return {int(subject): _evenly(everyone[subject], most, study.trials) for subject in chosen}


def _evenly(rows: np.ndarray, most: int, trials: Trials) -> np.ndarray:
    """At most so many of a person's rows, from all over their recording. A fixed step could keep to one class."""
    return drawn(rows, min(most, max(32, MOST_VALUES // (trials.X.shape[1] * trials.X.shape[2]))))


def _adds(people: list[NewPerson], name: str, others: list[str]) -> bool:
    """Whether the adapter adds to the others' blend on these people's unlabelled recordings.

    Alone it must also be about as good as the best of them, which a gain by luck seldom is.
    """
    if UNLABELLED not in adapters[name].ways:
        return True
    attempts = blends.attempts_at(people, UNLABELLED)
    serving = [adapter for adapter in (name, *others) if all(adapter in attempt.logits for attempt in attempts)]
    if not attempts or name not in serving:
        return False

    def score(*names: str) -> float:
        own = blends.attempts_at([person.with_only(names) for person in people], UNLABELLED)
        blend = blends.fit_blend(own) if len(names) > 1 else dict.fromkeys(names, 1.0) or LEFT_ALONE
        return float(np.mean([attempt.score(attempt.blended(blend)) for attempt in own]))

    close = score(name) > max(map(score, serving)) - SCREENING_GAIN
    return close and score(name, *others) > score(*others) + SCREENING_GAIN


def _expected(finding: dict[str, Any]) -> dict[str, Any]:
    """The means that a saved model quotes. Held-out subjects have no part in them."""
    if "zero_shot" not in finding:
        return {}
    curve = [point | {side: point[side]["mean"] for side in ("before", "after")} for point in finding[CALIBRATED]]
    return {way: finding[way]["mean"] for way in ("zero_shot", ONLINE, UNLABELLED)} | {CALIBRATED: curve}
