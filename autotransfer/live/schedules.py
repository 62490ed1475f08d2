"""Where windows begin: at every step, or at every event. Positions count samples at the model's rate."""

import math
from bisect import bisect_left, insort
from typing import NamedTuple, Protocol

# How long after its window's end an event's marker may arrive, and how many may wait for their samples.
LATEST_MARKER_SECONDS, MOST_WAITING = 5, 10_000


class Slot(NamedTuple):
    """A window's first sample, and the event that asked for it."""

    first: int
    event: str | None = None
    item: str | None = None


class Schedule(Protocol):
    def take(self, latest: int) -> Slot | None:
        """Remove and return the next window, if it begins by `latest`."""

    def drop_before(self, first: int) -> int:
        """Remove the windows that begin before `first`, and count them."""

    def keep_newest(self, latest: int) -> int:
        """Remove all but the last of the windows that begin by `latest`, and count them."""

    def needed_from(self, latest: int) -> int:
        """Where the earliest window may begin that is still to come."""


class Sliding:
    """A window every `step` samples, rounded as `predict --sliding` rounds them."""

    def __init__(self, step: float) -> None:
        self.step = max(step, 1)
        self._index = 0

    def take(self, latest: int) -> Slot | None:
        if (first := self._first(self._index)) > latest:
            return None
        self._index += 1
        return Slot(first)

    def drop_before(self, first: int) -> int:
        return self._move_to(self._count_before(first))

    def keep_newest(self, latest: int) -> int:
        return self._move_to(self._count_before(latest + 1) - 1)

    def needed_from(self, latest: int) -> int:
        return self._first(self._index)

    def _first(self, index: int) -> int:
        return round(index * self.step)

    def _count_before(self, first: int) -> int:
        count = max(0, math.floor(first / self.step) - 1)
        while self._first(count) < first:
            count += 1
        return count

    def _move_to(self, index: int) -> int:
        dropped = max(0, index - self._index)
        self._index += dropped
        return dropped


class OnEvents:
    """A window for each event, which begins `start` seconds after it."""

    def __init__(self, start: float, rate: float) -> None:
        self._start, self._rate = start, rate
        self._waiting: list[Slot] = []

    def add(self, name: str, onset: float, item: str | None) -> bool:
        """Ask for an event's window. False if too many are waiting."""
        if len(self._waiting) >= MOST_WAITING:
            return False
        insort(self._waiting, Slot(round((onset + self._start) * self._rate), name, item), key=lambda slot: slot[:2])
        return True

    def take(self, latest: int) -> Slot | None:
        return self._waiting.pop(0) if self._waiting and self._waiting[0].first <= latest else None

    def drop_before(self, first: int) -> int:
        return self._drop(self._count_before(first))

    def keep_newest(self, latest: int) -> int:
        return self._drop(max(0, self._count_before(latest + 1) - 1))

    def needed_from(self, latest: int) -> int:
        late = latest - round(LATEST_MARKER_SECONDS * self._rate)
        return min(late, self._waiting[0].first) if self._waiting else late

    def _count_before(self, first: int) -> int:
        return bisect_left(self._waiting, first, key=lambda slot: slot.first)

    def _drop(self, count: int) -> int:
        del self._waiting[:count]
        return count
