"""What a model knows of one person: their trials as it read them, and what its adapters made of those."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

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
)
from autotransfer.models.committee import Committee, Readings, joined

ZERO_SHOT = "none"
Blend = Mapping[str, float]
"""The weight of each adapter's logits. `ZERO_SHOT` names those of the model left alone."""

# For a model that no search has tuned.
DEFAULT_BLENDS: dict[str, Blend] = {
    UNLABELLED: {ZERO_SHOT: 0.2, "centring": 0.4, "posterior": 0.4},
    ONLINE: {ZERO_SHOT: 0.4, "centring": 0.4, "posterior": 0.2},
    CALIBRATED: {ZERO_SHOT: 0.3, "posterior": 0.7},
    COMBINED: {ZERO_SHOT: 0.3, "posterior": 0.7},
}
KEPT_UNLABELLED = 512
FIRST_LESSON, LESSON_GROWTH, LONGEST_GAP = 4, 1.4, 128


@dataclass(frozen=True)
class Guidance:
    """What a search found out about adapting its model.

    `blends` is keyed by way of use and, where that has labels, by trials a class, as in `calibrated/5`.
    `expected` holds the mean figure of each way, for `calibrate` to quote.
    """

    blends: dict[str, Blend] = field(default_factory=dict)
    expected: dict[str, Any] = field(default_factory=dict)

    def blend(self, way: str, trials_per_class: float = 0) -> Blend:
        """That of the nearest number of labelled trials that was measured.

        That a few trials did not help says nothing of many more, so those are not left unused.
        """
        counts = [int(key.partition("/")[2]) for key in self.blends if key.startswith(f"{way}/")]
        if not counts:
            return self.blends.get(way, DEFAULT_BLENDS[way])
        measured = self.blends[f"{way}/{nearest_count(counts, trials_per_class)}"]
        unused = set(measured) == {ZERO_SHOT} and trials_per_class > 2 * max(counts)
        return DEFAULT_BLENDS[way] if unused else measured


def nearest_count(counts: list[int], wanted: float) -> int:
    return min(counts, key=lambda count: abs(math.log(count / wanted)))


@dataclass(frozen=True)
class Person:
    """`label` is each seen trial's class index, or `NO_LABEL`. `count` includes unlabelled trials no longer kept."""

    seen: Readings
    label: Tensor
    count: int
    blend: Blend
    states: dict[str, State]

    def logits(self, committee: Committee, trials: Readings) -> Tensor:
        total = self.blend.get(ZERO_SHOT, 0.0) * trials.logits
        for name, state in self.states.items():
            total = total + self.blend[name] * adapters[name](committee).logits(state, trials)
        return total


def learn(committee: Committee, guidance: Guidance, seen: Readings, label: Tensor, way: str, count: int) -> Person:
    """Fit the adapters of `way` to the trials. With any label among them, the way is calibration."""
    labelled = int((label != NO_LABEL).sum())
    if labelled:
        way = CALIBRATED if labelled == len(label) else COMBINED
    blend = guidance.blend(way, labelled / seen.logits.shape[1])
    with torch.no_grad():
        states = {name: adapters[name](committee).learn(seen, label) for name in blend if name != ZERO_SHOT}
    kept = newest(label)
    return Person(seen.take(kept), label[kept], count, blend, states)


def with_earlier(person: Person | None, trials: Readings, label: Tensor) -> tuple[Readings, Tensor]:
    """The trials and their labels, after those that the person has already given."""
    if person is None:
        return trials, label
    return joined([person.seen, trials]), torch.cat([person.label, label])


def newest(label: Tensor) -> Tensor:
    """A mask of every labelled trial and the last `KEPT_UNLABELLED` others."""
    unlabelled = label == NO_LABEL
    return ~unlabelled | (unlabelled.flip(0).cumsum(0).flip(0) <= KEPT_UNLABELLED)


def no_labels(count: int) -> Tensor:
    return torch.full((count,), NO_LABEL)


def lessons() -> Iterator[int]:
    """The numbers of trials after which an online model learns anew. They do not depend on how trials arrive."""
    count = FIRST_LESSON
    while True:
        yield count
        count = min(math.ceil(count * LESSON_GROWTH), count + LONGEST_GAP)


class Learner:
    """Scores trials in order, each by what was learnt from those before it."""

    def __init__(self, committee: Committee, guidance: Guidance, person: Person | None) -> None:
        self.person = person
        self._committee = committee
        self._guidance = guidance
        self._count = person.count if person else 0
        self._lessons = (count for count in lessons() if count > self._count)
        self._next = next(self._lessons)
        self._waiting: list[Readings] = []

    def logits(self, trials: Readings) -> Tensor:
        parts, start = [], 0
        while start < len(trials):
            part = trials.take(slice(start, start + self._next - self._count), signal=True)
            parts.append(self.person.logits(self._committee, part) if self.person else part.logits)
            self._waiting.append(Readings(part.logits, part.coordinates))
            start, self._count = start + len(part), self._count + len(part)
            if self._count == self._next:
                self.person, self._waiting, self._next = self.so_far(), [], next(self._lessons)
        return torch.cat(parts)

    def so_far(self) -> Person | None:
        """The person as all trials until now show them, those since the last lesson included."""
        if not self._waiting:
            return self.person
        fresh = joined(self._waiting)
        seen, label = with_earlier(self.person, fresh, no_labels(len(fresh)))
        kept = newest(label)
        return learn(self._committee, self._guidance, seen.take(kept), label[kept], ONLINE, self._count)
