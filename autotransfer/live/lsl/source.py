"""A signal stream, and perhaps a marker stream, as a source that outlasts pauses and lost connections."""

import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.live.lsl.connection import QUEUE_SECONDS, Connection, describe, title
from autotransfer.live.lsl.library import UNREACHABLE, LostError, pylsl
from autotransfer.live.schedules import MOST_WAITING
from autotransfer.live.stream import Description, Marker, Notify, Piece
from autotransfer.live.timeline import Timeline
from autotransfer.reading.events import code_name
from autotransfer.wording import counted, listed

# A read returns this often, also without samples, so that Ctrl-C and the view stay alive.
READ_SECONDS, PAUSE_SECONDS = 0.05, 1
PULLED_SAMPLES = 1024


class LslSource:
    """Reads the stream `signal`, and the stream `markers` if there is one. Both come from `discovery`."""

    paced = True

    def __init__(self, signal: Any, markers: Any, notify: Notify) -> None:
        try:
            self.description = describe(signal)
        except UNREACHABLE:
            raise InputError(f"{title(signal)} does not answer.") from None
        self.trouble: str | None = None
        self._signal, self._notify = Connection(signal), notify
        self._markers = markers and MarkerReader(markers, notify)
        self._timeline = Timeline(self.description.sfreq, self.description.name, notify)
        self._heard_at = self._waiting_since = self._drained_at = time.monotonic()
        self._is_new = False

    def read(self, picks: list[int]) -> Iterator[Sequence[Piece]]:
        for connection in [self._markers.connection, self._signal] if self._markers else [self._signal]:
            try:
                connection.open(connection.info)
            except UNREACHABLE:
                raise InputError(f"{title(connection.info)} does not answer.") from None
        self._heard_at = self._drained_at = time.monotonic()
        while True:
            samples, stamps = self._pull()
            pieces = self._pieces(samples[:, picks].T, stamps) if len(stamps) else self._silence()
            offset = self._signal.offset()
            markers = self._markers.until(self._timeline.newest + offset) if self._markers else []
            yield [*(Marker(name, self._timeline.onset(stamp - offset)) for name, stamp in markers), *pieces]

    def waited(self) -> float:
        return time.monotonic() - self._waiting_since

    def age(self, sample: int) -> float:
        return float(pylsl.local_clock() - self._timeline.stamp(sample) - self._signal.offset())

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
        self._is_new = False
        return pieces + self._timeline.pieces(samples, stamps)

    def _silence(self) -> list[Piece]:
        if self._signal.inlet and not self.trouble and time.monotonic() - self._heard_at > PAUSE_SECONDS:
            self._tell("has paused")
        if self.trouble and (successor := self._signal.successor()):
            with suppress(*UNREACHABLE):
                self._check_same(describe(successor), successor)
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


class MarkerReader:
    """Holds markers, on this machine's clock, until the signal has reached them."""

    def __init__(self, info: Any, notify: Notify) -> None:
        self.connection = Connection(info)
        self._notify = notify
        self._waiting: deque[tuple[str, float]] = deque(maxlen=MOST_WAITING)

    def until(self, stamp: float) -> list[tuple[str, float]]:
        """Remove and return the name and stamp of each marker up to `stamp`."""
        if self.connection.inlet:
            self._pull()
        elif successor := self.connection.successor():
            with suppress(*UNREACHABLE):
                self.connection.open(successor)
                self._notify(f"{title(successor)} is back.")
        due = [marker for marker in self._waiting if marker[1] <= stamp]
        for marker in due:
            self._waiting.remove(marker)
        return due

    def _pull(self) -> None:
        for _ in range(MOST_WAITING):
            try:
                sample, stamp = self.connection.inlet.pull_sample(0.0)
            except UnicodeDecodeError:
                self._notify(f"{title(self.connection.info)} sent a marker that is not UTF-8. It is ignored.")
                continue
            except LostError:
                self.connection.inlet = None
                self._notify(f"{title(self.connection.info)} has gone away. Waiting for it.")
                return
            if sample is None:
                return
            if math.isfinite(stamp) and (name := code_name(sample[0])):
                self._waiting.append((name, stamp + self.connection.offset()))
