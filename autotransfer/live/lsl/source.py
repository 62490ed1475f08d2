"""A signal stream, and perhaps a marker stream, as a source that outlasts pauses and lost connections."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.live.lsl.connection import QUEUE_SECONDS, Connection, describe, header_of, title
from autotransfer.live.lsl.library import UNREACHABLE, LostError, pylsl
from autotransfer.live.lsl.markers import MarkerReader, Moment
from autotransfer.live.markers import ArrivingMarkers
from autotransfer.live.schedules import MOST_WAITING
from autotransfer.live.stream import Description, Gap, Marker, Notify, Piece
from autotransfer.live.timeline import Timeline
from autotransfer.reading.settings import ReadingOptions
from autotransfer.reading.streams.header import Header
from autotransfer.wording import counted, listed

# A read returns this often, also without samples, so that Ctrl-C and the view stay alive.
READ_SECONDS, PAUSE_SECONDS = 0.05, 1
PULLED_SAMPLES = 1024
# A marker is placed once the signal is this many seconds short of its window's end: later stamps place it better.
PLACED_BEFORE = 0.25


class LslSource:
    """Reads the stream `signal`, which `discovery` found."""

    paced = True

    def __init__(self, signal: Any, notify: Notify) -> None:
        try:
            self.header = header_of(signal)
        except UNREACHABLE:
            raise InputError(f"{title(signal)} does not answer.") from None
        self.description = describe(self.header)
        self.trouble: str | None = None
        self._signal, self._notify = Connection(signal), notify
        self._timeline = Timeline(self.description.sfreq, self.description.name, notify)
        self._heard_at = self._waiting_since = self._drained_at = time.monotonic()
        self._is_new = False
        self._to_local: float | None = None
        self._markers: MarkerReader | None = None
        self._ports: dict[int, ArrivingMarkers] = {}
        self._waiting: deque[tuple[str, float]] = deque(maxlen=MOST_WAITING)
        self._held_for = 0.0
        self._senders: dict[str, int | None] = {}

    def send_events(self, markers: Any, channels: Sequence[int], reading: ReadingOptions) -> None:
        """Give the events of the stream `markers`, if there is one, and of these `channels` of the signal."""
        self._markers = markers and MarkerReader(markers, self._signal.info, reading.events, self._notify)
        port = Header("", "Markers", self.header.sfreq, 1)
        self._ports = {channel: ArrivingMarkers(port) for channel in channels}
        self._held_for = max(0, reading.window[1] - PLACED_BEFORE) if reading.window else 0

    def read(self, picks: list[int]) -> Iterator[Sequence[Piece]]:
        try:
            self._signal.open(self._signal.info)
        except UNREACHABLE:
            raise InputError(f"{self.description.name} does not answer.") from None
        self._heard_at = self._drained_at = time.monotonic()
        while True:
            samples, stamps = self._pull()
            position = self._timeline.count
            pieces = self._pieces(samples.T, stamps) if len(stamps) else self._silence()
            markers = [*self._port_markers(pieces, position), *self._stream_markers()]
            yield [*markers, *(piece[picks] if isinstance(piece, np.ndarray) else piece for piece in pieces)]

    def waited(self) -> float:
        return time.monotonic() - self._waiting_since

    def age(self, sample: int) -> float:
        """On a clock that is not known, the seconds are counted from the samples' arrival."""
        stamp = self._timeline.stamp(sample)
        if self._to_local is None:
            return time.monotonic() - self._heard_at + self._timeline.newest - stamp
        return float(pylsl.local_clock() - stamp - self._to_local)

    def _port_markers(self, pieces: list[Piece], position: int) -> Iterator[Marker]:
        for piece in pieces if self._ports else ():
            if isinstance(piece, Gap):
                position += piece.samples
            elif isinstance(piece, np.ndarray):
                times = (position + np.arange(piece.shape[1])) / self.header.sfreq
                position += len(times)
                for channel, port in self._ports.items():
                    events = port.push(piece[channel, :, None], times)
                    yield from (Marker(one.names[0], one.onset) for one in events if self._owns(channel, one.names[0]))

    def _stream_markers(self) -> Iterator[Marker]:
        if not (self._markers and self._timeline.count):
            return
        now = Moment(self._timeline.newest, time.monotonic() - self._heard_at, self._to_local)
        self._waiting.extend(marker for marker in self._markers.pull(now) if self._owns(None, marker[0]))
        for name, stamp in [marker for marker in self._waiting if marker[1] + self._held_for <= now.stamp]:
            self._waiting.remove((name, stamp))
            yield Marker(name, self._timeline.onset(stamp))

    def _owns(self, source: int | None, name: str) -> bool:
        """An event that is sent both on a channel and in a stream counts from where it came first."""
        return not self._ports or self._senders.setdefault(name, source) == source

    def _pull(self) -> tuple[np.ndarray, np.ndarray]:
        """All samples that have arrived, as (samples, channels), and their stamps. Waits a little for the first."""
        inlet, parts, stamps = self._signal.inlet, [np.empty((0, self.description.channels))], []
        self._waiting_since = self._drained_at
        try:
            if inlet is None:
                time.sleep(READ_SECONDS)
            elif not inlet.samples_available():
                first, stamp = inlet.pull_sample(READ_SECONDS)
                self._waiting_since = time.monotonic()
                if first is None:
                    inlet = None
                else:
                    parts, stamps = [np.array([first], np.float64)], [stamp]
            while inlet and len(stamps) < QUEUE_SECONDS * self.description.sfreq:
                buffer = np.empty((PULLED_SAMPLES, self.description.channels), inlet.value_type)
                pulled = inlet.pull_chunk(0.0, PULLED_SAMPLES, buffer)[1]
                parts.append(buffer[: len(pulled)])
                stamps.extend(pulled)
                if len(pulled) < PULLED_SAMPLES:
                    break
        except LostError:
            self._signal.inlet = None
            self._tell("has gone away")
        self._drained_at = time.monotonic()
        return np.concatenate(parts, dtype=np.float64), np.array(stamps)

    def _pieces(self, samples: np.ndarray, stamps: np.ndarray) -> list[Piece]:
        pieces: list[Piece] = []
        silent, self._heard_at = time.monotonic() - self._heard_at, time.monotonic()
        if self._is_new:
            pieces.append(self._timeline.resumed(stamps[0], silent, "the connection was lost"))
        if self.trouble and self._signal.inlet:
            self._notify(f"{self.description.name} is back, after {silent:.1f} s.")
            self._signal.stop_looking()
            self.trouble = None
        self._is_new, self._to_local = False, self._signal.to_local(stamps[-1])
        return pieces + self._timeline.pieces(samples, stamps)

    def _silence(self) -> list[Piece]:
        if self._signal.inlet and not self.trouble and time.monotonic() - self._heard_at > PAUSE_SECONDS:
            self._tell("has paused")
        if self.trouble and (successor := self._signal.successor()):
            with suppress(*UNREACHABLE):
                self._check_same(describe(header_of(successor)), successor)
                self._signal.open(successor)
                self._is_new, self._drained_at = True, time.monotonic()
        return []

    def _tell(self, trouble: str) -> None:
        self.trouble = f"the stream {trouble}"
        self._notify(f"{self.description.name} {trouble}. Waiting for it.")

    def _check_same(self, now: Description, info: Any) -> None:
        if now != self.description or info.channel_format() == pylsl.cf_string:
            raise InputError(f"{now.name} came back with {_form(now)}. It had {_form(self.description)}. Start again.")


def _form(stream: Description) -> str:
    names = f" ({listed(stream.ch_names, 12)})" if stream.ch_names else ""
    units = listed(sorted(set(filter(None, stream.units or ()))))
    return f"{counted(stream.channels, 'channel')}{names} at {stream.sfreq:g} Hz{f' in {units}' if units else ''}"
