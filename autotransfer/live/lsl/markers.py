"""The marker streams of one name, whose program may be restarted, and whose clock may not be the signal's."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from autotransfer.errors import InputError
from autotransfer.live.lsl.connection import Connection, header_of, title
from autotransfer.live.lsl.library import UNREACHABLE, LostError, pylsl
from autotransfer.live.markers import ArrivingMarkers
from autotransfer.live.schedules import MOST_WAITING
from autotransfer.live.stream import Notify
from autotransfer.reading.readers.common.triggers import RIDING_SECONDS
from autotransfer.reading.streams.clocks import SAME_CLOCK, two_clocks

LOOK_SECONDS = 0.5


class Moment(NamedTuple):
    """The signal's newest `stamp`, how many seconds ago it came, and what takes it to this machine's clock."""

    stamp: float
    ago: float
    to_local: float | None


class _Stream:
    def __init__(self, info: Any, wanted: Mapping[str, str] | None) -> None:
        self.header = header_of(info)
        self.markers = ArrivingMarkers(self.header, wanted)
        self.connection = Connection(info)
        self.connection.open(info)
        self.heard_at = time.monotonic()


class MarkerReader:
    """Reads the stream `info`, and each later one that has its name and type."""

    def __init__(self, info: Any, signal: Any, wanted: Mapping[str, str] | None, notify: Notify) -> None:
        self._info, self._signal, self._wanted, self._notify = info, signal, wanted, notify
        try:
            self._streams = [_Stream(info, wanted)]
        except UNREACHABLE:
            raise InputError(f"{title(info)} does not answer.") from None
        self._resolver = pylsl.ContinuousResolver(forget_after=2)
        self._known, self._looked_at = {info.uid()}, 0.0
        self._has_placed = False

    def pull(self, signal: Moment) -> list[tuple[str, float]]:
        """The name of each new event, and its stamp on the signal's clock."""
        self._look()
        found = []
        for stream in list(self._streams):
            values, stamps = self._samples(stream)
            is_quiet = time.monotonic() > stream.heard_at + RIDING_SECONDS
            for event in stream.markers.push(values, stamps, is_quiet):
                if (shift := self._shift(stream.connection, event.onset, signal)) is not None:
                    found.append((event.names[0], event.onset + shift))
                    self._has_placed = True
                    continue
                cause = two_clocks(repr(self._signal.name()), signal.stamp, repr(self._info.name()), event.onset)
                if not self._has_placed:
                    raise InputError(f"No event can be placed, as {cause}.")
                self._notify(f"No decision for the event {event.names[0]!r}: its time lies far from the signal's.")
        return found

    def _shift(self, markers: Connection, stamp: float, signal: Moment) -> float | None:
        """What takes a marker's stamp to the signal's clock, or None if that is not certain."""
        is_near = -SAME_CLOCK < stamp - signal.stamp < SAME_CLOCK + signal.ago
        if is_near and markers.info.hostname() == self._signal.hostname():
            return 0.0
        to_local = markers.to_local(stamp)
        return None if to_local is None or signal.to_local is None else to_local - signal.to_local

    def _look(self) -> None:
        if time.monotonic() < self._looked_at + LOOK_SECONDS:
            return
        self._looked_at = time.monotonic()
        for info in self._resolver.results():
            # While the first is alive, one of its name elsewhere belongs to another experiment.
            is_restart = not self._streams or (
                info.hostname() == self._info.hostname() and info.created_at() > self._info.created_at()
            )
            is_alike = (info.name(), info.type()) == (self._info.name(), self._info.type())
            if is_alike and is_restart and info.uid() not in self._known:
                with suppress(*UNREACHABLE):
                    self._streams.append(_Stream(info, self._wanted))
                    self._known.add(info.uid())
                    self._notify(f"{title(info)} is back.")

    def _samples(self, stream: _Stream) -> tuple[np.ndarray, np.ndarray]:
        samples, stamps = [], []
        for _ in range(MOST_WAITING):
            try:
                sample, stamp = stream.connection.inlet.pull_sample(0.0)
            except UnicodeDecodeError:
                self._notify(f"{title(self._info)} sent a marker that is not UTF-8. It is ignored.")
                continue
            except LostError:
                self._streams.remove(stream)
                self._known.discard(stream.connection.info.uid())
                if not self._streams:
                    self._notify(f"{title(self._info)} has gone away. Waiting for it.")
                break
            if sample is None:
                break
            if np.isfinite(stamp):
                samples.append(sample)
                stamps.append(stamp)
                stream.heard_at = time.monotonic()
        return np.array(samples, object if stream.header.is_text else np.float64), np.array(stamps)
