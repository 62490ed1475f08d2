"""A stream cut into windows in the model's form: its channels, band, rate and unit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from autotransfer.errors import InputError
from autotransfer.live.filtering import CausalFilter
from autotransfer.live.health import Health, named, size_doubt
from autotransfer.live.scale import UnitCheck, declared_factors
from autotransfer.live.schedules import OnEvents, Schedule, Sliding, Slot
from autotransfer.live.stream import Description, Gap, Marker, Notify, Piece
from autotransfer.models.changes import Watch
from autotransfer.reading.events import code_name, spellings, wanted_name
from autotransfer.reading.preparation.channel_map import (
    MOST_FILLED,
    ChannelMap,
    channel_map,
    fill_weights,
    flat_channels,
)
from autotransfer.reading.preparation.steps import is_rejected, on_trials
from autotransfer.reading.settings import ReadingOptions
from autotransfer.trials.filters import rate_ratio
from autotransfer.trials.trials import Layout
from autotransfer.wording import counted, listed

# No signal is this large in any unit, and its square would not fit the model's float32.
ABSURD = 1e18
MOST_IGNORED_NAMED = 8
FILL_ADVICE = " --missing-channels fill would estimate those channels from the others."
SCALE_ADVICE = " If that lasts, check the unit and the amplifier's gain: --scale FACTOR multiplies the signal."


@dataclass(frozen=True)
class Window:
    """A trial for the model. `onset` is in seconds, and `last` is the index of the stream's last sample in it."""

    signal: np.ndarray
    onset: float
    last: int
    event: str | None
    item: str | None
    health: str
    teaches: bool
    """Whether a model may learn from it: it is of a usual size, and overlaps no earlier window that could teach."""


def needs(layout: Layout) -> str:
    """What a stream must have for a model, as a sentence."""
    names = f" ({listed(layout.ch_names, 12)})" if layout.ch_names else ""
    rate = f"; it was trained at {layout.sfreq:g} Hz" if layout.sfreq else ""
    return f"The model needs {counted(layout.channels, 'channel')}{names} at a regular rate{rate}."


def fitting_map(stream: Description, layout: Layout, reading: ReadingOptions) -> ChannelMap:
    """The map from a stream's channels to a model's, or an `InputError` that says why the stream does not fit."""
    if not 0 < stream.sfreq < math.inf:
        raise InputError(
            f"{stream.name} has {counted(stream.channels, 'channel')} and no regular rate. {needs(layout)}"
        )
    names = stream.ch_names or _assumed_names(stream, layout, reading)
    unusable = np.isin(names, stream.bad_channels)
    return channel_map(names, layout, reading, source=stream.name, kinds=stream.kinds, unusable=unusable)


def _assumed_names(stream: Description, layout: Layout, reading: ReadingOptions) -> tuple[str, ...]:
    """Unnamed channels are the model's, in its order, unless --channels picks them by number."""
    if not layout.ch_names or reading.channels:
        return tuple(map(str, range(stream.channels)))
    if stream.channels != layout.channels:
        raise InputError(
            f"{stream.name} has {counted(stream.channels, 'channel')} without names. {needs(layout)} "
            "--channels can pick them by number, from 0."
        )
    return layout.ch_names


class Windows:
    """Takes a stream's pieces, of the channels `picks`, and gives each window once it is complete and sound."""

    def __init__(
        self,
        stream: Description,
        layout: Layout,
        reading: ReadingOptions,
        on_events: bool,
        watch: Watch,
        notify: Notify,
    ) -> None:
        self._stream, self._layout, self._reading, self._notify = stream, layout, reading, notify
        self._map = fitting_map(stream, layout, reading)
        self.picks = self._map.sources
        ratio = rate_ratio(stream.sfreq, reading.resample)
        self.rate = float(stream.sfreq) * ratio
        self._filter = CausalFilter(
            len(self._map.picks), layout.samples, stream.sfreq, reading.band, ratio, stream.name, reading.notch
        )
        self.schedule: Schedule = (
            OnEvents(reading.window[0] if reading.window else 0, self.rate)
            if on_events
            else Sliding(reading.step * self.rate if reading.step else layout.samples)
        )
        self.health, self._watch = Health(notify), watch
        self._names = layout.ch_names or [f"channel {index}" for index in range(layout.channels)]
        units = [stream.units[pick] if stream.units and not reading.keep_units else "" for pick in self.picks]
        scale = layout.recipe.get("scale")  # the training files had their unit before that
        amplitude = layout.amplitude and layout.amplitude / (abs(scale) if isinstance(scale, float) else 1)
        self._factors = declared_factors(units, amplitude)[:, None]
        self._units = UnitCheck(None if reading.keep_units else layout.amplitude, stream.name, notify)
        self._fill_weights = lru_cache(16)(lambda missing: fill_weights(layout, np.array(missing), stream.name))
        self._fresh_from = 0
        self._unwatched: tuple[float, np.ndarray] | None = None
        self._ignored: set[str] = set()
        for message in (*self._map.warnings, *self._assumptions()):
            notify(message)

    @property
    def step(self) -> float | None:
        """The seconds between windows, unless events place them."""
        return self.schedule.step / self.rate if isinstance(self.schedule, Sliding) else None

    @property
    def received(self) -> int:
        """How many samples of the stream have come, or were lost."""
        return self._filter.end

    @property
    def latest_onset(self) -> float:
        """That of the latest window that is complete."""
        return self._filter.latest() / self.rate

    def push(self, piece: Piece) -> None:
        """Take the stream's next piece. A gap ends the windows that have not been taken."""
        if isinstance(piece, Marker):
            self._mark(piece)
        elif isinstance(piece, Gap):
            self.health.broken(self._filter.end / self._stream.sfreq, piece.cause)
            self._filter.restart(piece.samples)
        else:
            self._filter.append(self._map.derive(np.where(np.abs(piece) < ABSURD, piece, np.nan) * self._factors))

    def skip_to_newest(self) -> int:
        """Give up all complete windows but the last, and count them."""
        self._drop_impossible()
        return self.schedule.keep_newest(self._filter.latest())

    def due(self) -> Iterator[Window]:
        """The sound windows that are complete, in order. The caller may stop early and ask again."""
        self._drop_impossible()
        while slot := self.schedule.take(self._filter.latest()):
            self._watch_last()
            if window := self._window(slot):
                yield window

    def tidy(self) -> None:
        """Do what can wait until the windows have been decided on: watch the last, and let go of old samples."""
        self._watch_last()
        self._filter.forget(self.schedule.needed_from(self._filter.latest()))

    def _watch_last(self) -> None:
        """Look for a changed signal, which can take longer than a decision."""
        if self._unwatched:
            (seconds, signal), self._unwatched = self._unwatched, None
            for change in self._watch.see(signal):
                self._notify(f"At {seconds:.2f} s: {change.text}")

    def _window(self, slot: Slot) -> Window | None:
        seconds = (slot.first + self._layout.samples) / self.rate
        raw = self._filter.raw(slot.first)
        absent, flat = np.zeros((2, self._layout.channels), bool)
        extremes = np.stack([raw.min(axis=1), raw.max(axis=1)], axis=1)
        absent[~self._map.missing] = np.isnan(extremes[:, 0])
        flat[~self._map.missing] = flat_channels(extremes)
        missing = self._map.missing | absent | flat
        can_fill = missing.mean() <= MOST_FILLED
        fills = can_fill and self._reading.fills
        if absent.any() and not fills:
            advice = FILL_ADVICE if can_fill else ""
            self.health.broken(seconds, f"missing values (NaN) in {named(self._names, absent)}", advice)
            return None
        if flat.any() and not can_fill:
            self.health.broken(seconds, f"no signal in {named(self._names, flat)}")
            return None
        signal = np.zeros((self._layout.channels, self._layout.samples))
        signal[~self._map.missing] = self._filter.window(slot.first)
        if fills and missing.any():
            signal[missing] = self._fill_weights(tuple(missing)) @ signal[~missing]
        if is_fresh := slot.first >= self._fresh_from:
            self._fresh_from = slot.first + self._layout.samples
        signal = self._units.rescaled(signal, is_fresh)
        signal = on_trials(signal, self._reading, self.rate)
        outsized = size_doubt(signal, self._layout.amplitude)
        if is_fresh and not (outsized or (absent | flat).any()):  # those are named below
            self._unwatched = seconds, signal.copy()
        signal = self._watch.mended(signal)
        if is_rejected(signal, self._reading):
            self.health.broken(seconds, f"over {self._reading.reject:g} from peak to peak, which --reject rules out")
            return None
        doubts = [outsized] if outsized else []
        if (absent | flat).any():
            doubts.append(f"{'filled' if fills else 'flat'} in {named(self._names, absent | flat)}")
        self.health.usable(
            seconds, doubts, [change.brief for change in self._watch.changes], SCALE_ADVICE if outsized else ""
        )
        onset, last = round(slot.first / self.rate, 6), self._filter.span(slot.first)[1] - 1
        return Window(
            signal.astype(np.float32), onset, last, slot.event, slot.item, self.health.state, is_fresh and not outsized
        )

    def _mark(self, marker: Marker) -> None:
        assert isinstance(self.schedule, OnEvents)
        wanted = self._reading.events
        if wanted and wanted_name(spellings(code_name(marker.name)), wanted) is None:
            if marker.name not in self._ignored and len(self._ignored) < MOST_IGNORED_NAMED:
                self._ignored.add(marker.name)
                self._notify(f"The event {marker.name!r} is ignored, as only {listed(wanted)} count; see --events.")
        elif not (abs(marker.onset) < 1e12 and self.schedule.add(*marker)):
            self._notify(f"No decision for the event {marker.name!r}: its time lies far from the signal's.")

    def _drop_impossible(self) -> None:
        dropped = self.schedule.drop_before(self._filter.earliest())
        if dropped and isinstance(self.schedule, OnEvents):
            self._notify(f"No decision for {counted(dropped, 'event')} whose signal is broken or no longer held.")

    def _assumptions(self) -> Iterator[str]:
        stream, layout = self._stream, self._layout
        if not stream.ch_names and layout.ch_names and not self._reading.channels:
            yield f"{stream.name} does not name its channels, so they are taken as {listed(layout.ch_names)}."
        if not layout.sfreq:
            yield f"The model does not know its sampling rate, so that of {stream.name} is taken: {self.rate:g} Hz."
        elif self.rate > stream.sfreq:
            yield f"{stream.name} is upsampled from {stream.sfreq:g} Hz, and holds nothing above half of that."
        if not layout.recipe.get("window") and not self._reading.band:
            yield "The model was trained on ready-cut trials. If those were filtered, pass the same --band."
