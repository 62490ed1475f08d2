"""A marker stream's samples as events, in whichever form its program sends them."""

import re
from dataclasses import replace

import numpy as np

from autotransfer.reading.events import NO_LABEL, code_name, run_starts, spellings
from autotransfer.reading.readers.common.triggers import channel_events
from autotransfer.reading.recording import Event
from autotransfer.reading.streams.header import SLOW, Header

TIMES = re.compile(r"time|stamp|latency|duration|onset", re.I)
VALUES = re.compile(r"value|code|marker|event|trigger|label|description", re.I)
NUMBERED = re.compile(r"(ch(an(nel)?)?)?[\s_#-]*\d+", re.I)
# A stream that does not say that it holds markers is a measurement if it has more values than this.
MOST_UNDECLARED_CODES = 64
# A number above this is the date, in seconds or milliseconds.
DATE = 1e9


def marker_events(
    header: Header, values: np.ndarray, times: np.ndarray, asked: str | None = None
) -> dict[str, list[Event]] | None:
    """The events of each channel that holds any, by the channel's name. None if the stream holds measurements.

    values: (samples, channels), text or numbers. times: (samples,), which become the onsets. `asked` may name the
    stream or one of its channels, which is then read whatever it looks like. Where each channel stands for one event,
    they are one source, with an empty name.
    """
    named = [index for index, name in enumerate(header.names) if name == asked]
    is_declared = header.declares_markers or asked == header.name or bool(named)
    if not (is_declared or (header.may_hold_markers and _are_codes(header, values, times))):
        return None
    if not named and _is_one_hot(header, values):
        return {"": _one_hot_events(header, values, times)}
    columns = named or _value_channels(header, values, times)
    return {header.names[index]: _channel_events(header, values[:, index], times) for index in columns}


def trigger_channel(values: np.ndarray, sfreq: float, times: np.ndarray) -> tuple[list[Event], list[str]]:
    """The events of a channel that is sampled like a signal, and what had to be assumed."""
    return channel_events(np.nan_to_num(values).clip(-1e15, 1e15).round().astype(np.int64), sfreq, times)


def is_sampled(header: Header, times: np.ndarray) -> bool:
    """Whether samples come at the declared rate. Many programs declare one, and send only when something happens."""
    if header.sfreq < SLOW or len(times) < 2:
        return False
    return bool(min(np.median(np.diff(times)), np.ptp(times) / len(times)) < 2 / header.sfreq)


def _channel_events(header: Header, values: np.ndarray, times: np.ndarray) -> list[Event]:
    if is_sampled(header, times):
        if not header.is_text:
            return trigger_channel(values, header.sfreq, times)[0]
        starts = run_starts(values)
        values, times = values[starts], times[starts]
    names = map(code_name, values)
    pairs = zip(times.tolist(), names, strict=True)
    return [Event(onset, 0, spellings(name)) for onset, name in pairs if name.lower() not in NO_LABEL]


def _is_one_hot(header: Header, values: np.ndarray) -> bool:
    """Whether each channel is named after an event, and is not 0 when that happens."""
    if header.is_text or not header.ch_names:
        return False
    if header.type.casefold() == "annotations":
        return True
    plain = [pattern.search(name) for name in header.names for pattern in (TIMES, VALUES)]
    if header.count == 1 or any(plain) or all(map(NUMBERED.fullmatch, header.names)):
        return False
    high = np.nan_to_num(values) != 0
    return bool(np.isin(values[high], (-1, 1)).all() or (high.sum(1).max() == 1 and high.any(0).sum() > 1))


def _one_hot_events(header: Header, values: np.ndarray, times: np.ndarray) -> list[Event]:
    """MNE-LSL sends an annotation's duration as the value, or -1 if it has none."""
    events = []
    for name, column in zip(header.names, np.nan_to_num(values).T, strict=True):
        if is_sampled(header, times):
            pulses = trigger_channel(column != 0, header.sfreq, times)[0]
            events += [replace(event, names=spellings(name)) for event in pulses]
        else:
            durations = column.clip(0) * (header.type.casefold() == "annotations")
            events += [Event(times[row], durations[row], spellings(name)) for row in np.flatnonzero(column)]
    return sorted(events, key=lambda event: event.onset)


def _value_channels(header: Header, values: np.ndarray, times: np.ndarray) -> list[int]:
    """The channels that say what happened. Emotiv, for one, sends a time on either side of the value."""
    if header.count == 1:
        return [0]
    untimed = [index for index, name in enumerate(header.names) if not TIMES.search(name)]
    candidates = [index for index in untimed if _may_be_code(values[:, index], times)]
    return [index for index in candidates if VALUES.search(header.names[index])] or candidates


def _may_be_code(column: np.ndarray, times: np.ndarray) -> bool:
    """False for a channel that is unused, holds fractions or dates, or rises with every sample as a clock does."""
    try:
        numbers = np.nan_to_num(column.astype(np.float64))
    except ValueError:
        return True
    rises = len(times) > 4 and (np.diff(numbers) > 0).all() and np.corrcoef(numbers, times)[0, 1] > 0.999
    return bool(numbers.any() and (numbers == numbers.round()).all() and np.abs(numbers).max() < DATE and not rises)


def _are_codes(header: Header, values: np.ndarray, times: np.ndarray) -> bool:
    if _is_one_hot(header, values):
        return True
    codes = np.nan_to_num(values[:, _value_channels(header, values, times)])
    return bool((codes == codes.round()).all() and 0 < len(np.unique(codes)) <= MOST_UNDECLARED_CODES)
