"""Score a stream of trials in order, each by what was learnt, without labels, from those before it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import torch
from torch import Tensor

from autotransfer.models.adapters.base import ONLINE, is_labelled
from autotransfer.models.committee import Committee, Readings, joined
from autotransfer.models.evidence import evidence_of
from autotransfer.models.person import Guidance, Person, learn, newest, no_labels, ring_of, without_unlabelled
from autotransfer.models.ring import CHECKED, Tracker

FIRST_LESSON, LESSON_GROWTH, LONGEST_GAP = 6, 1.5, 128
# What so many trials have taught is kept through stretches, as of rest, with this much less evidence.
LASTING_TRIALS, SLACK = 20, 0.75
# When the band turns in mid-stream, so many of the last trials are taken to come from after that.
SINCE_TURNING = 32


class Learner:
    """Learns anew after numbers of trials that do not depend on how the trials arrive."""

    def __init__(self, committee: Committee, guidance: Guidance, person: Person | None) -> None:
        self.person = person
        self.turn = person.turn if person else 0
        self._committee = committee
        self._guidance = guidance
        self._count = person.count if person else 0
        self._seen = [person.seen] if person else []
        self._label = [person.label] if person else []
        self._peak = person.evidence if person and person.count >= LASTING_TRIALS else -math.inf
        self._next, self._learnt = FIRST_LESSON, self._count
        while self._next <= self._count:
            self._next = _lesson_after(self._next)
        self._start = 0
        """The count from which lessons are spaced."""
        ring = ring_of(committee, person)
        self._tracker = ring and Tracker(ring, self.turn)
        self._recent: list[Tensor] = []

    def logits(self, x: Tensor) -> Tensor:
        committee = self._committee
        steps = self.steps(cache(lambda turn: committee.read(committee.turned_back(x, turn))))
        return torch.cat([person.logits(committee, part) if person else part.logits for person, part in steps])

    def steps(self, read: Callable[[int], Readings]) -> Iterator[tuple[Person | None, Readings]]:
        """The trials in pieces, each with what was known before it. `read` gives all of them, turned back by a turn."""
        start, tracker = 0, self._tracker
        while start < len(trials := read(self.turn)):
            room = self._start + self._next - self._count
            part = trials.take(slice(start, start + min(room, tracker.room if tracker else room)), signal=True)
            yield self.person, part
            start, self._count = start + len(part), self._count + len(part)
            self._seen.append(part.take(slice(None)))
            self._label.append(no_labels(len(part), self._committee))
            if self._has_turned(part) or len(part) == room:
                self.person = self.so_far()
                self._learnt = self._count
                if self.person and self._count - self._start >= LASTING_TRIALS:
                    self._peak = max(self._peak, self.person.evidence)
                while self._start + self._next <= self._count:
                    self._next = _lesson_after(self._next)
                self._seen, self._label = ([self.person.seen], [self.person.label]) if self.person else ([], [])

    def so_far(self) -> Person | None:
        """The person as all trials until now show them, those since the last lesson included."""
        if self._learnt == self._count:
            return self.person
        seen, label = joined(self._seen), torch.cat(self._label)
        seen, label = seen.take(kept := newest(label)), label[kept]
        evidence = evidence_of(self._committee, seen.take(~is_labelled(label)))
        if self.person and evidence < self._peak - SLACK:
            return replace(self.person, seen=seen, label=label, count=self._count)
        person = learn(self._committee, self._guidance, seen, label, ONLINE, evidence)
        given = self.person.given if self.person else person.given
        return replace(person, count=self._count, turn=self.turn, given=given)

    def _has_turned(self, part: Readings) -> bool:
        """Follow the band. When it turns, what unlabelled trials taught of the old wearing is forgotten."""
        tracker, committee = self._tracker, self._committee
        if not tracker or not committee.ring:
            return False
        assert part.signal is not None and part.statistics is not None
        as_recorded = committee.ring.orders[self.turn].argsort()
        self._recent = [torch.cat([*self._recent, part.signal[:, as_recorded]])[-CHECKED:]]
        if not tracker.push(part.statistics[:, as_recorded]):
            return False
        self.turn = tracker.turn
        x = self._recent[0] if tracker.count <= CHECKED else self._recent[0][-SINCE_TURNING:]
        fresh, labelled = committee.read(committee.turned_back(x, self.turn)), without_unlabelled(self.person)
        self._seen = [labelled.seen, fresh] if labelled else [fresh]
        self._label = [*([labelled.label] if labelled else []), no_labels(len(x), committee)]
        self._start, self._next, self._peak = self._count - len(x), FIRST_LESSON, -math.inf
        return True


def _lesson_after(count: int) -> int:
    return min(math.ceil(count * LESSON_GROWTH), count + LONGEST_GAP)
