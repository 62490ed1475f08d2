"""XDF, as LabRecorder saves Lab Streaming Layer's streams: one is the signal, and others hold markers."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import bad_spans, select, without_bad_spans
from autotransfer.reading.limits import check_memory
from autotransfer.reading.readers.base import RARER_RECORDINGS, DataFile, Reader, explained, register_reader
from autotransfer.reading.readers.common.clock import Clock, fit_clock
from autotransfer.reading.recording import Event, Recording
from autotransfer.reading.streams.clocks import overlap, second_clocks, two_clocks
from autotransfer.reading.streams.header import Channel, Header, likeliest_signals
from autotransfer.reading.streams.markers import marker_events, trigger_channel
from autotransfer.wording import listed

# In seconds. Stamps so far from the times at which the recorder compared clocks are not on LSL's clock.
FOREIGN = 1e7


class Stream(NamedTuple):
    header: Header
    values: np.ndarray
    """(samples, channels)"""
    stamps: np.ndarray


@register_reader("xdf")
class XDF(Reader):
    endings = (".xdf", ".xdfz", ".xdf.gz")
    rank = RARER_RECORDINGS

    def read(self, file: DataFile) -> Iterator[Recording]:
        from autotransfer.reading.readers.common.label_files import with_labels_beside

        streams, warnings = _load(file)
        parts = _signal_parts(streams, file)
        others = [other for other in streams if not any(other is part for part in parts)]
        header, values, stamps = signal = _joined(parts)
        if not (np.diff(stamps) > 0).any():
            raise InputError(f"{file.name}: the time stamps of {header.name} never advance. Record it again.")
        clock = fit_clock(stamps, header.sfreq or file.reading.sfreq)
        check_memory(8 * clock.samples, f"One channel of {file.name}", "Check its time stamps.")
        asked, kinds = file.reading.label_column, list(header.kinds)
        sources: dict[str, list[Event]] = {}
        for index in header.triggers(asked):
            kinds[index] = "stim"
            sources[header.names[index]], assumed = trigger_channel(values[:, index], clock.sfreq, clock.times)
            warnings += assumed
        marked, unplaced = _marker_sources(others, signal, clock, asked, warnings)
        sources |= marked
        sources = {name: sources[name] for name in sorted(sources, key=lambda name: name != asked) if sources[name]}
        restarts = clock.times[np.cumsum([len(part.stamps) for part in parts[:-1]], dtype=int)].tolist()
        recording = Recording(
            clock.sfreq,
            clock.samples,
            header.names,
            tuple(kinds),
            lambda picks: np.array([clock.on_grid(values[:, pick].astype(np.float64)) for pick in picks]),
            events=[without_bad_spans(events) for events in sources.values()],
            bad_spans=[
                *clock.breaks,
                *((time, time) for time in restarts),
                *(span for events in sources.values() for span in bad_spans(events)),
            ],
            warnings=(*warnings, *clock.doubts),
            event_sources=tuple(sources),
            declared=tuple(name for name, own in zip(header.names, header.channels, strict=True) if own.type),
        )
        recording = with_labels_beside(recording, file, clock=clock)
        for cause, lost in unplaced.items():
            if _are_needed(lost, recording.events, file):
                raise InputError(f"{file.name}: {cause}, or give the events in a file beside it.")
        yield replace(
            recording, warnings=(*recording.warnings, *(f"Left out events, as {cause}" for cause in unplaced))
        )


def _load(file: DataFile) -> tuple[list[Stream], list[str]]:
    """The streams that hold samples, on the recorder's clock, and a warning if pyxdf skipped damage."""
    import pyxdf

    check_memory(3 * file.path.stat().st_size, f"Reading {file.name}", "Split the file.")
    errors: list[logging.LogRecord] = []
    handler = logging.Handler(logging.ERROR)
    handler.emit = errors.append  # type: ignore[method-assign, assignment]
    logger = logging.getLogger("pyxdf")
    logger.addHandler(handler)
    try:
        with explained(file.name):
            loaded = pyxdf.load_xdf(file.path, dejitter_timestamps=False)[0]
            if any(map(_is_foreign, loaded)):
                # pyxdf would carry the drift between two computers' clocks on over the fifty years up to Unix time.
                raw = pyxdf.load_xdf(file.path, dejitter_timestamps=False, synchronize_clocks=False)[0]
                loaded = [own if _is_foreign(own) else synced for synced, own in zip(loaded, raw, strict=True)]
    finally:
        logger.removeHandler(handler)
    warnings = ["Part of the file is damaged or cut off, and was skipped"] if errors else []
    return [_stream(stream) for stream in loaded if len(stream["time_stamps"])], warnings


def _is_foreign(stream: dict[str, Any]) -> bool:
    stamps, compared = stream["time_stamps"], stream.get("clock_times", ())
    return bool(len(stamps) and len(compared) and abs(stamps[0] - compared[0]) > FOREIGN)


def _stream(stream: dict[str, Any]) -> Stream:
    info, values = stream["info"], np.asarray(stream["time_series"])
    channels = (_child(_child(info, "desc"), "channels") or {}).get("channel") or []
    header = Header(
        _text(info, "name"),
        _text(info, "type"),
        float(_text(info, "nominal_srate") or 0),
        values.shape[1],
        _text(info, "channel_format") == "string",
        tuple(Channel(*(_text(channel, key) for key in Channel._fields)) for channel in channels),
        _text(info, "source_id"),
    )
    return Stream(header, values, stream["time_stamps"])


def _text(element: Any, key: str) -> str:
    return str(_child(element, key) or "").strip()


def _child(element: Any, key: str) -> Any:
    return (element.get(key) or [None])[0] if isinstance(element, dict) else None


def _signal_parts(streams: list[Stream], file: DataFile) -> list[Stream]:
    """The signal's stream, or its streams in order if its program was restarted."""
    numeric = [stream.header for stream in streams if not stream.header.is_text]
    if asked := (file.reading.signal or "").casefold():
        headers = [header for header in numeric if asked in (header.name.casefold(), header.source_id.casefold())]
        headers = headers or [header for header in numeric if header.type.casefold() == asked]
    else:
        headers = likeliest_signals(numeric)
    found = [stream for stream in streams if stream.header in headers]
    parts = sorted(found, key=lambda stream: stream.stamps[0])
    if parts and all(_continues(*pair) for pair in pairwise(parts)):
        return parts
    shown = [stream.header for stream in found or streams]
    names = [header.name for header in shown]
    described = (
        f"{one.name} ({one.type}{f', source id {one.source_id}' if names.count(one.name) > 1 else ''})" for one in shown
    )
    cause = "several signal streams" if found else f"no stream '{asked}'" if asked else "no signal stream"
    raise InputError(f"{file.name} has {cause}: it holds {listed(described, 12) or 'nothing'}. Pass --signal NAME.")


def _continues(earlier: Stream, later: Stream) -> bool:
    """Two streams of one name at the same time are two amplifiers, perhaps on two people."""
    alike = replace(earlier.header, source_id="") == replace(later.header, source_id="")
    return alike and earlier.stamps[-1] < later.stamps[0]


def _joined(parts: list[Stream]) -> Stream:
    if len(parts) == 1:
        return parts[0]
    values, stamps = np.concatenate([part.values for part in parts]), np.concatenate([part.stamps for part in parts])
    return Stream(parts[0].header, values, stamps)


def _marker_sources(
    streams: list[Stream], signal: Stream, clock: Clock, asked: str | None, warnings: list[str]
) -> tuple[dict[str, list[Event]], dict[str, list[list[Event]]]]:
    """The events of the marker `streams` by source, and those that cannot be placed, by the reason.

    Streams of one name are one program that was restarted. What was left unread is added to `warnings`.
    """
    chosen = [stream for stream in streams if asked in (stream.header.name, *stream.header.names)] or streams
    sources: dict[str, list[Event]] = defaultdict(list)
    unplaced: dict[str, list[list[Event]]] = defaultdict(list)
    unread = [stream.header.name for stream in streams if not any(stream is own for own in chosen)]
    for stream in chosen:
        name, shift = stream.header.name, _shift(stream, signal)
        found = marker_events(stream.header, stream.values, clock.place(stream.stamps + (shift or 0)), asked)
        if found is None:
            unread.append(name)
        elif shift is None:
            unplaced[two_clocks(signal.header.name, signal.stamps[0], name, stream.stamps[0])] += found.values()
        else:
            for channel, events in found.items():
                sources[name if len(found) == 1 else channel] += events
            if shift:
                warnings.append(f"{name} is on another clock than the signal, and a channel links them")
    if unread:
        warnings.append(f"Read the stream {signal.header.name}, not {listed(unread)}; --signal names another")
    return {name: sorted(dict.fromkeys(own), key=lambda event: event.onset) for name, own in sources.items()}, unplaced


def _shift(markers: Stream, signal: Stream) -> float | None:
    """What takes the markers' stamps to the signal's clock, or None if that is not certain."""
    if overlap(markers.stamps, signal.stamps):
        return 0
    shifts = [*second_clocks(*markers[1:]), *(-ahead for ahead in second_clocks(*signal[1:]))]
    dated = [shift for shift in shifts if abs(shift) > FOREIGN]  # a channel may count from the recording's start
    return next((shift for shift in dated if overlap(markers.stamps + shift, signal.stamps)), None)


def _are_needed(lost: list[list[Event]], known: list[list[Event]], file: DataFile) -> bool:
    """Whether trials would be missing without the events `lost`."""
    if file.reading.sliding:
        return False
    if wanted := file.reading.events:
        return bool(select(lost, wanted).keys() - select(known, wanted).keys())
    return any(lost) and not any(known)
