"""Events from markers that arrive one by one, read by the same rules as a recording's."""

from collections.abc import Mapping

import numpy as np

from autotransfer.reading.events import wanted_name
from autotransfer.reading.readers.common.triggers import RIDING_SECONDS
from autotransfer.reading.recording import Event
from autotransfer.reading.streams.header import SLOW, Header
from autotransfer.reading.streams.markers import is_sampled, marker_events

# How much of the past helps to read a new marker: samples of any stream, and seconds of a sampled one.
KEPT_SAMPLES, KEPT_SECONDS = 64, 2
# A sampled port is read again this often, in seconds.
PORT_SECONDS = 0.05


class ArrivingMarkers:
    """Reads the newest samples of a marker stream again as more come, and gives each event once.

    Where a sample says several things at once, one that is `wanted` counts, or else the first.
    """

    def __init__(self, header: Header, wanted: Mapping[str, str] | None = None) -> None:
        self._header, self._wanted = header, wanted or {}
        self._kept = max(KEPT_SAMPLES, round(KEPT_SECONDS * header.sfreq))
        self._values = np.empty((0, header.count), object if header.is_text else np.float64)
        self._times = np.empty(0)
        self._given_until = -np.inf

    def push(self, values: np.ndarray, times: np.ndarray, is_quiet: bool = False) -> list[Event]:
        """The events that have become certain. values: (samples, channels). The stream may have been quiet since."""
        if len(times):
            # A sample at the time of the one before could not be told from an event that was given already.
            steps = 1e-6 * np.arange(len(self._times) + len(times))
            self._times = np.maximum.accumulate(np.concatenate([self._times, times]) - steps) + steps
            self._values = np.concatenate([self._values, values])
        if not len(self._times):
            return []
        until, least = self._times[-1] + 5e-7, 5e-7
        if not is_quiet and self._may_be_port():
            # A code may still turn out to be a step on the way to another, or the sum of two.
            until, least = until - RIDING_SECONDS, PORT_SECONDS
        if until < self._given_until + least:
            return []
        new: dict[float, Event] = {}
        for events in (marker_events(self._header, self._values, self._times) or {}).values():
            for event in events:
                is_first = event.onset not in new or not wanted_name(new[event.onset].names, self._wanted)
                if self._given_until < event.onset <= until and is_first:
                    new[event.onset] = event if wanted_name(event.names, self._wanted) else new.get(event.onset, event)
        self._given_until = until
        self._values, self._times = self._values[-self._kept :], self._times[-self._kept :]
        return sorted(new.values(), key=lambda event: event.onset)

    def _may_be_port(self) -> bool:
        return is_sampled(self._header, self._times) or (self._header.sfreq >= SLOW and len(self._times) == 1)
