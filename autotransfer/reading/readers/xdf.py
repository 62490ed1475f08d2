"""XDF, as LabRecorder saves Lab Streaming Layer's streams: one is the signal, and irregular ones are markers."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import bad_spans, code_name, spellings, without_bad_spans
from autotransfer.reading.limits import check_memory
from autotransfer.reading.readers import unicorn
from autotransfer.reading.readers.base import RARER_RECORDINGS, DataFile, Reader, explained, register_reader
from autotransfer.reading.readers.common.clock import Clock, fit_clock
from autotransfer.reading.readers.common.triggers import channel_events
from autotransfer.reading.recording import Event, Recording
from autotransfer.trials.channel_names import SIGNAL_KINDS, TRIGGER
from autotransfer.wording import listed

SIGNAL_TYPES = {*SIGNAL_KINDS, "exg"}
OTHER_KINDS = {"eog", "ecg", "aux", "stim", "trigger", "trg", "marker", "markers", "ref", "acc", "counter"}
Stream = dict[str, Any]


@register_reader("xdf")
class XDF(Reader):
    endings = (".xdf", ".xdfz", ".xdf.gz")
    rank = RARER_RECORDINGS

    def read(self, file: DataFile) -> Iterator[Recording]:
        from autotransfer.reading.readers.common.sidecars import read_events_beside

        streams, warnings = _load(file)
        stream = _signal_stream(streams, file)
        values, stamps = stream["time_series"], stream["time_stamps"]
        if not (np.diff(stamps) > 0).any():
            raise InputError(
                f"{file.name}: the time stamps of {_field(stream, 'name')} never advance. Record it again."
            )
        clock = fit_clock(stamps, _rate(stream) or file.reading.sfreq)
        check_memory(8 * clock.samples, f"One channel of {file.name}", "Check its time stamps.")
        names, kinds = _channels(stream)
        asked = file.reading.label_column
        others = [other for other in streams if other is not stream]
        markers = [other for other in others if _field(other, "name") == asked] or list(filter(_holds_markers, others))
        sources = [read_events_beside(file, clock.sfreq), *(_markers(other, stamps[0], clock) for other in markers)]
        for index, name in enumerate(names):
            if name == asked or TRIGGER.search(name):
                kinds[index] = "stim"
                codes = np.nan_to_num(values[:, index]).round().astype(np.int64)
                events, assumed = channel_events(codes, clock.sfreq, clock.times)
                sources.insert(0 if name == asked else len(sources), events)
                warnings += assumed
        if unread := [_field(other, "name") for other in others if not any(other is own for own in markers)]:
            warnings.append(f"Read the stream {_field(stream, 'name')}, not {listed(unread)}; --signal names another")
        yield Recording(
            clock.sfreq,
            clock.samples,
            tuple(names),
            tuple(kinds),
            lambda picks: np.array([clock.on_grid(values[:, pick].astype(np.float64)) for pick in picks]),
            events=[without_bad_spans(events) for events in sources if events],
            bad_spans=clock.breaks + [span for events in sources for span in bad_spans(events)],
            warnings=(*warnings, *clock.doubts),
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
            streams, _ = pyxdf.load_xdf(file.path, dejitter_timestamps=False)
    finally:
        logger.removeHandler(handler)
    warnings = ["Part of the file is damaged or cut off, and was skipped"] if errors else []
    return [stream for stream in streams if len(stream["time_stamps"])], warnings


def _field(stream: Stream, key: str) -> str:
    return _text(stream["info"], key)


def _text(element: Any, key: str) -> str:
    return str(_child(element, key) or "").strip()


def _child(element: Any, key: str) -> Any:
    return (element.get(key) or [None])[0] if isinstance(element, dict) else None


def _rate(stream: Stream) -> float:
    return float(_field(stream, "nominal_srate") or 0)


def _holds_markers(stream: Stream) -> bool:
    kind = _field(stream, "type")
    return _field(stream, "channel_format") == "string" or bool(TRIGGER.search(kind)) or not _rate(stream)


def _signal_stream(streams: list[Stream], file: DataFile) -> Stream:
    numeric = [stream for stream in streams if _field(stream, "channel_format") != "string"]
    asked = (file.reading.signal or "").casefold()
    if asked:
        found = [stream for stream in numeric if _field(stream, "name").casefold() == asked]
        found = found or [stream for stream in numeric if _field(stream, "type").casefold() == asked]
    else:
        found = [stream for stream in numeric if _field(stream, "type").casefold() in SIGNAL_TYPES]
        found = found or [stream for stream in numeric if not _holds_markers(stream)]
    if len(found) != 1:
        described = (f"{_field(stream, 'name')} ({_field(stream, 'type')})" for stream in found or streams)
        cause = "several signal streams" if found else f"no stream '{asked}'" if asked else "no signal stream"
        raise InputError(f"{file.name} has {cause}: it holds {listed(described, 12) or 'nothing'}. Pass --signal NAME.")
    return found[0]


def _channels(stream: Stream) -> tuple[list[str], list[str]]:
    """Their names and MNE types."""
    count = stream["time_series"].shape[1]
    described = (_child(_child(stream["info"], "desc"), "channels") or {}).get("channel") or []
    if len(described) != count:
        described = [None] * count
    names = [_text(channel, "label") or f"channel{index + 1}" for index, channel in enumerate(described)]
    if not any(described) and count == len(unicorn.COLUMNS) and _field(stream, "name").startswith(("UN-", "Unicorn")):
        names = list(unicorn.COLUMNS)
    names = [f"{name} {index + 1}" if names.count(name) > 1 else name for index, name in enumerate(names)]
    types = (_text(channel, "type").casefold() for channel in described)
    return names, [kind if kind in SIGNAL_KINDS else "other" if kind in OTHER_KINDS else "misc" for kind in types]


def _markers(stream: Stream, origin: float, clock: Clock) -> list[Event]:
    """A marker stream's events, each at the sample that was stamped with its time."""
    assert clock.stamps is not None
    stamps = stream["time_stamps"] - origin
    known = np.maximum.accumulate(clock.stamps)
    onsets = np.interp(stamps, known, clock.times) + stamps - stamps.clip(known[0], known[-1])
    if _rate(stream) and _field(stream, "channel_format") != "string":  # a trigger port, sampled like a signal
        codes = np.nan_to_num(stream["time_series"][:, 0]).round().astype(np.int64)
        return channel_events(codes, _rate(stream), onsets)[0]
    names = (code_name(sample[0]) for sample in stream["time_series"])
    return [Event(float(onset), 0, spellings(name)) for onset, name in zip(onsets, names, strict=True) if name]
