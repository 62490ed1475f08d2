"""What a model knows of one person: their trials as it read them, and what its adapters made of those."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from autotransfer.models.adapters.base import (
    CALIBRATED,
    COMBINED,
    NO_LABEL,
    ONLINE,
    UNLABELLED,
    State,
    adapters,
    is_labelled,
)
from autotransfer.models.checks import check_finite
from autotransfer.models.committee import Committee, Readings, joined
from autotransfer.models.evidence import USUAL_LEAST, evidence_of, trust
from autotransfer.models.ring import Ring, turned
from autotransfer.models.statistics import group_means
from autotransfer.trials.sampling import codes_of

ZERO_SHOT = "none"
Blend = Mapping[str, float]
"""The weight of each adapter's logits. `ZERO_SHOT` names those of the model left alone."""
LEFT_ALONE: Blend = {ZERO_SHOT: 1.0}

# For a model that no search has tuned.
DEFAULT_BLENDS: dict[str, Blend] = {
    UNLABELLED: {ZERO_SHOT: 0.2, "centring": 0.4, "posterior": 0.4},
    ONLINE: {ZERO_SHOT: 0.4, "centring": 0.4, "posterior": 0.2},
    CALIBRATED: {ZERO_SHOT: 0.3, "posterior": 0.7},
    COMBINED: {ZERO_SHOT: 0.3, "posterior": 0.7},
}
DEFAULT_FOR_VALUES: Blend = {ZERO_SHOT: 0.3, "line": 0.2, "errors": 0.5}
KEPT_UNLABELLED = 512
# Two calibrations are of one wearing unless their class means lie this many times further apart than noise puts them.
ANOTHER_WEARING = 2.0


@dataclass(frozen=True)
class Guidance:
    """What a search found out about adapting its model.

    `blends` is keyed by way of use and, where that has labels, by trials a class, as in `calibrated/5`. For continuous
    values the number is that of all trials, and `intervals` has the same keys. `least_evidence` is, by way, the
    evidence of several classes at which adapters are half trusted. `expected` holds figures for `calibrate` to quote.
    """

    blends: dict[str, Blend] = field(default_factory=dict)
    expected: dict[str, Any] = field(default_factory=dict)
    least_evidence: dict[str, float] = field(default_factory=dict)
    intervals: dict[str, Any] = field(default_factory=dict)

    def key(self, way: str, trials: float) -> str:
        """That of the nearest number of labelled trials that was measured."""
        counts = [int(key.partition("/")[2]) for key in self.blends if key.startswith(f"{way}/")]
        return f"{way}/{min(counts, key=lambda count: abs(math.log(count / trials)))}" if counts else way

    def blend(self, way: str, trials: float = 0, has_classes: bool = True) -> Blend:
        """The blend for so many labelled `trials`.

        That a few trials did not help says nothing of many more, so those are not left unused.
        """
        default = DEFAULT_BLENDS[way] if has_classes else DEFAULT_FOR_VALUES if trials else LEFT_ALONE
        key = self.key(way, trials)
        measured, count = self.blends.get(key, default), key.partition("/")[2]
        most = count and key == self.key(way, 1e9) and trials > 2 * int(count)
        return default if most and set(measured) == {ZERO_SHOT} else measured

    def least(self, way: str) -> float:
        return self.least_evidence.get(way, USUAL_LEAST)


@dataclass(frozen=True)
class Person:
    """`label` is each seen trial's target, if it has one. `count` includes unlabelled trials no longer kept."""

    seen: Readings
    label: Tensor
    count: int
    blend: Blend
    states: dict[str, State]
    trust: float = 1.0
    """The share that the blend has of the scores. The rest is the model's, left alone."""
    evidence: float = 0.0
    """That the unlabelled trials hold several classes."""
    turn: int = 0
    """That of their armband, which `seen` and every later trial are turned back from."""
    turns: dict[str, int] = field(default_factory=dict)
    """By session, if they gave several that differ in it."""
    given: Tensor = field(default_factory=lambda: torch.empty(0, 2, dtype=torch.long))
    """A digest and the class of every labelled trial that they ever gave."""

    def parts(self, committee: Committee, trials: Readings) -> dict[str, Tensor]:
        """Each adapter's logits."""
        return {name: adapters[name](committee).logits(state, trials) for name, state in self.states.items()}

    def logits(self, committee: Committee, trials: Readings) -> Tensor:
        total = (1 - self.trust + self.trust * self.blend.get(ZERO_SHOT, 0.0)) * trials.logits
        for name, logits in self.parts(committee, trials).items():
            total = total + self.trust * self.blend[name] * logits
        return total


def learn(
    committee: Committee, guidance: Guidance, seen: Readings, label: Tensor, way: str, evidence: float | None = None
) -> Person:
    """Fit the adapters of `way` to the trials. With any label among them, the way is calibration.

    Unlabelled trials move the model only as far as there is `evidence` that they hold several classes.
    """
    known, kept = is_labelled(label), newest(label)
    if evidence is None:
        evidence = 0.0 if known.all() else evidence_of(committee, seen.take(~known))
    share, shown, told = float(trust(evidence, guidance.least(way))), seen, label
    if known.any() and (known.all() or share < 0.5 or not committee.has_classes):
        way, share, shown, told = CALIBRATED, 1.0, seen.take(known), label[known]
    elif known.any():
        way, share = COMBINED, 1.0
    trials = int(known.sum()) / (seen.logits.shape[1] if committee.has_classes else 1)
    blend = guidance.blend(way, trials, committee.has_classes) if share else LEFT_ALONE
    with torch.no_grad():
        states = {name: adapters[name](committee).learn(shown, told) for name in blend if name != ZERO_SHOT}
    return Person(seen.take(kept), label[kept], len(seen), blend, states, share, evidence)


def taught(
    committee: Committee,
    guidance: Guidance,
    earlier: Person | None,
    x: Tensor,
    label: Tensor,
    sessions: np.ndarray,
    source: str,
) -> Person:
    """The person after more trials, as they were recorded. `sessions` names each one's, and `source` them all."""
    turns, turn = {}, earlier.turn if earlier else 0
    if ring := ring_of(committee, earlier):
        check_finite((statistics := committee.measure(x)).flatten(1), source)
        found = find_turns(ring, statistics, label, sessions, turn)
        x, before, turn = turned(x, ring.orders[found]), turn, int(found[-1])
        turns = dict(zip(sessions.tolist(), found.tolist(), strict=True)) if (found != turn).any() else {}
        earlier = earlier if turn == before else without_unlabelled(earlier)
    trials = committee.read(x)
    check_finite(torch.cat([trials.logits, trials.coordinates], 1), source)
    person = learn(committee, guidance, *_with_earlier(committee, earlier, trials, label), UNLABELLED)
    return replace(person, count=len(x) + (earlier.count if earlier else 0), turn=turn, turns=turns)


def ring_of(committee: Committee, person: Person | None) -> Ring | None:
    """The committee's ring, with what labelled trials have shown of this person."""
    if committee.ring and person and person.seen.statistics is not None:
        return committee.ring.for_person(person.seen.statistics, person.label)
    return committee.ring


def find_turns(ring: Ring, statistics: Tensor, label: Tensor, sessions: np.ndarray, current: int = 0) -> Tensor:
    """Each trial's turn. A band may be put on anew for each session, and one that cannot tell goes with the others."""
    session = torch.from_numpy(codes_of(sessions))
    each = [ring.likelihoods(statistics[session == own], label[session == own]) for own in session.unique()]
    overall = ring.likeliest(np.sum([own for own, _ in each], axis=0), max(gestures for _, gestures in each), current)
    return torch.tensor([ring.likeliest(*own, overall) for own in each])[session]


def _with_earlier(
    committee: Committee, person: Person | None, trials: Readings, label: Tensor
) -> tuple[Readings, Tensor]:
    """The trials and their labels, after what is still of use among those that the person has already given."""
    if person is None:
        return trials, label
    earlier, known = person.seen, person.label
    if committee.has_classes and is_labelled(label).any() and is_labelled(known).any():
        earlier, known = _carried_over(committee, earlier, known, trials, label)
    return joined([earlier, trials]), torch.cat([known, label])


def _carried_over(
    committee: Committee, earlier: Readings, known: Tensor, trials: Readings, label: Tensor
) -> tuple[Readings, Tensor]:
    """Earlier labelled trials as they are, unless the new ones show that the sensors were put on anew.

    Then each class's mean is moved to the new offset, and counts for as many trials as it is still worth.
    """
    classes, weight = trials.logits.shape[1], committee.prior.evidence
    sides = [(each.take(told >= 0), told[told >= 0]) for each, told in ((earlier, known), (trials, label))]
    old, new = (group_means(each.coordinates, told, classes) for each, told in sides)
    had, has = (torch.bincount(told, minlength=classes) for _, told in sides)
    if not (both := (had > 0) & (has > 0)).any():
        return earlier, known
    rest = torch.cat([each.coordinates - means[told] for (each, told), means in zip(sides, (old, new), strict=True)])
    freedom = len(rest) - int((had > 0).sum() + (has > 0).sum())
    noise = (rest.square() @ weight).sum() / freedom if freedom >= classes else weight.sum()
    expected = (1 / had[both] + 1 / has[both]).mean()
    moved = (new - old)[both]
    if (moved.square() @ weight).mean() <= ANOTHER_WEARING * expected * noise:
        return earlier, known
    excess = ((moved.square() @ weight).mean() / noise - expected).clamp(min=0)
    worth = (1 / (1 / had + excess)).round().long().clamp(max=has.max()).where(has > 0, had.clamp(max=1))
    rows = torch.arange(classes).repeat_interleave(worth)
    offset = moved.mean(0) * len(moved) / (len(moved) + 1)
    before, told = sides[0]
    statistics = None if before.statistics is None else group_means(before.statistics, told, classes)[rows]
    return Readings(group_means(before.logits, told, classes)[rows], (old + offset)[rows], None, statistics), rows


def without_unlabelled(person: Person | None) -> Person | None:
    """The person as their labelled trials alone show them, to be learnt anew."""
    if person is None or not (known := is_labelled(person.label)).any():
        return None
    return replace(person, seen=person.seen.take(known), label=person.label[known])


def newest(label: Tensor) -> Tensor:
    """A mask of every labelled trial and the last `KEPT_UNLABELLED` others."""
    unlabelled = ~is_labelled(label)
    return ~unlabelled | (unlabelled.flip(0).cumsum(0).flip(0) <= KEPT_UNLABELLED)


def no_labels(count: int, committee: Committee | None = None) -> Tensor:
    """The `label` of so many unlabelled trials."""
    if committee and committee.task and not committee.has_classes:
        return torch.full((count, committee.task.width), torch.nan)
    return torch.full((count,), NO_LABEL)
