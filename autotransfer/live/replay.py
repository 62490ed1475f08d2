"""A recording played as a stream."""

import math
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.live.stream import Description, Gap, Marker, Notify, Piece
from autotransfer.reading.events import by_name, select
from autotransfer.reading.limits import check_memory
from autotransfer.reading.preparation import table
from autotransfer.reading.read import read_recordings
from autotransfer.reading.recording import Event, Recording
from autotransfer.reading.settings import ReadingOptions
from autotransfer.trials.trials import Layout
from autotransfer.wording import listed

# In seconds of signal: the chunks of a replay as fast as can be, and of one in real time.
FAST_CHUNK, PACED_CHUNK = 1.0, 0.005
BAD_SPAN = "a span marked bad, or a break in the recording"


class Replay:
    """Plays the one continuous recording in `source`, read with the reading flags in `options`."""

    def __init__(self, source: str, options: Mapping[str, Any], layout: Layout, paced: bool, notify: Notify) -> None:
        self.paced = paced
        self.trouble: str | None = None
        self._recordings = read_recordings(source, options, layout=layout)
        name, recording = next(self._recordings, (source, None))
        if recording is None:
            raise InputError(f"{source} holds no recording.")
        seconds, needed = recording.samples / recording.sfreq, layout.samples / (layout.sfreq or recording.sfreq)
        if seconds + 1 / recording.sfreq < needed:
            raise InputError(f"{name} lasts {seconds:g} s, and the model takes windows of {needed:g} s.")
        self._source, self._recording = source, recording
        self.description = Description(
            name,
            recording.sfreq,
            len(recording.ch_names),
            recording.ch_names,
            kinds=recording.kinds,
            bad_channels=recording.bad_channels,
        )
        for warning in recording.warnings:
            notify(f"{warning} ({name}).")
        self._markers: deque[Marker] = deque()
        self._began = self._waiting_since = 0.0

    def send_events(self, reading: ReadingOptions, item: str | None = None) -> None:
        """Play the events that `reading` wants too, or else all. `item` is the column that names their stimuli."""
        wanted, known = reading.events, by_name(self._recording.events)
        found = select(self._recording.events, wanted) if wanted else known
        if not found:
            raise InputError(
                f"{self.description.name} has {f'none of the events {listed(wanted)}' if wanted else 'no events'}. "
                + (f"It has {listed(known)}, which --events can name." if known else "Use --step instead.")
            )
        named = [(name, event) for name, events in found.items() for event in events if math.isfinite(event.onset)]
        items = self._items([event for _, event in named], reading, item)
        markers = {Marker(name, event.onset, own) for (name, event), own in zip(named, items, strict=True)}
        self._markers.extend(sorted(markers, key=lambda marker: (marker.onset, marker.name)))

    def _items(self, events: list[Event], reading: ReadingOptions, item: str | None) -> Sequence[str | None]:
        if item is None:
            return [None] * len(events)
        samples = np.array([[event.onset * self._recording.sfreq] * 2 for event in events])
        columns = table.of_recording(self._recording, events, samples, reading.model_copy(update={"columns": (item,)}))
        titles = table.named(item, columns)
        return [str(cell) or None for cell in columns[titles[0]]] if titles else [None] * len(events)

    def read(self, picks: list[int]) -> Iterator[Sequence[Piece]]:
        signal, sfreq = self._signal(picks), self._recording.sfreq
        position, self._began = 0, time.monotonic()
        for begin, stop in _sound_stretches(self._recording):
            if begin:
                yield [Gap(begin - position, BAD_SPAN)]
            position = begin
            while position < stop:
                end = min(stop, self._wait_for(position) if self.paced else position + math.ceil(FAST_CHUNK * sfreq))
                yield [*self._markers_before(end / sfreq), signal[:, position:end]]
                position = end

    def waited(self) -> float:
        return time.monotonic() - self._waiting_since

    def age(self, sample: int) -> float:
        return time.monotonic() - self._began - sample / self._recording.sfreq

    def _signal(self, picks: list[int]) -> np.ndarray:
        name = self.description.name
        check_memory(8 * len(picks) * self._recording.samples, name, "Split the recording.")
        signal = self._recording.load(picks)
        if other := next(self._recordings, None):
            raise InputError(f"{self._source} holds several recordings ({name}, {other[0]}). --replay plays one.")
        return signal

    def _wait_for(self, position: int) -> int:
        """Sleep until the sample at `position` is due, and return how many are due by then."""
        self._waiting_since = self._began + position / self._recording.sfreq
        time.sleep(max(0, self._waiting_since + PACED_CHUNK - time.monotonic()))
        return max(position + 1, math.ceil((time.monotonic() - self._began) * self._recording.sfreq))

    def _markers_before(self, seconds: float) -> Iterator[Marker]:
        while self._markers and self._markers[0].onset < seconds:
            yield self._markers.popleft()


def _sound_stretches(recording: Recording) -> Iterator[tuple[int, int]]:
    """The (first, stop) samples of each stretch between the recording's bad spans and breaks."""
    position = 0
    for start, stop in sorted(np.clip(np.array(recording.bad_spans) * recording.sfreq, 0, recording.samples).tolist()):
        if (end := math.floor(start + 1e-3)) > position:
            yield position, end
        position = max(position, math.ceil(stop - 1e-3))
    if position < recording.samples:
        yield position, recording.samples
