"""The CSV files of Delsys's EMGworks and Trigno Discover.

Sensors sample at different rates, so a row is not one instant: each channel has its own time column or stated rate, and
the slower ones end early. EMGworks has a `Label:` line a channel above the header. Discover has the sensors' names
above it, the rates below it, and may list markers to the right of the channels.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.readers.base import TABLE_ENDINGS, WORKBOOKS, DataFile, Reader, register_reader
from autotransfer.reading.recording import Event, Recording
from autotransfer.trials.channel_names import is_auxiliary
from autotransfer.wording import listed

TIME = re.compile(r"X ?\[s\](\.\d+)?|.*Time Series \(s\)", re.I)
EMGWORKS = r'^"?X ?\[s\] *"?[,;\t]'
HEADER = re.compile(rf'{EMGWORKS}|\((mV|V|s)\)\s*"?([,;\t]|$)', re.I)
LABEL = re.compile(r"Label: (.*?)[\s,;]+Sampling frequency: ([\d.,]+(?:e\+?\d+)?)", re.I)
HERTZ = re.compile(r"([\d.,]+) ?Hz")
HEAD_LINES = 1000


class _Channel(NamedTuple):
    name: str
    column: int
    time_column: int | None
    stated: float | None


@register_reader("delsys")
class Delsys(Reader):
    endings = TABLE_ENDINGS
    rank = WORKBOOKS

    def recognises(self, file: DataFile) -> bool:
        return bool(re.search(rf"{EMGWORKS}|Application:\W+Trigno Discover", file.start(), re.M | re.I))

    def read(self, file: DataFile) -> Iterator[Recording]:
        from autotransfer.reading.readers.common.label_files import with_labels_beside
        from autotransfer.reading.tables import numeric_column, table_text
        from autotransfer.reading.tables.cells import parse_table
        from autotransfer.reading.tables.head import HEAD_CHARACTERS, Head, split_line
        from autotransfer.reading.tables.numbers import NUMBER

        text, warnings = table_text(file.path, file.reading.signal)
        lines = text[:HEAD_CHARACTERS].split("\n")[:HEAD_LINES]
        at = next((i for i, line in enumerate(lines) if HEADER.search(line) and not LABEL.search(line)), 0)
        delimiter = next((mark for mark in "\t;" if mark in lines[at]), ",")
        rows = [split_line(line, delimiter) for line in lines]
        first = next((i for i in range(at + 1, len(rows)) if any(map(NUMBER.fullmatch, rows[i]))), None)
        channels = _channels(lines[:at], rows[:at], rows[at], rows[at + 1 : first])
        if first is None or not channels:
            raise InputError(f"{file.name} has a Delsys header but no samples. Export it again.")
        titles = [f"column{index + 1}" for index in range(max(map(len, rows[at:])))]
        table = parse_table(text, Head(delimiter, first, titles), str(file.path), lambda name: False)
        table.attrs["titles"] |= dict(zip(titles, rows[at], strict=False))

        def column(index: int) -> np.ndarray:
            return numeric_column(table, titles[index], allow_empty=True)

        if empty := [own.name for own in filter(_is_emg, channels) if np.isnan(column(own.column)).all()]:
            channels = [channel for channel in channels if channel.name not in empty]
            warnings.append(f"Left out, for holding no samples: {listed(empty)}")
        if not channels:
            raise InputError(f"{file.name} has a Delsys header but no samples. Export it again.")
        emg = list(filter(_is_emg, channels)) or channels
        spans = {channel: _samples(channel, column, file) for channel in emg}
        sfreq = max(rate for _, rate in spans.values())
        samples = min(round(len(values) * sfreq / rate) for values, rate in spans.values())
        if any(abs(rate / sfreq - 1) > 1e-4 for _, rate in spans.values()):
            warnings.append(f"The EMG sensors differ in rate, so the slower were interpolated to {sfreq:g} Hz")

        def load(picks: list[int]) -> np.ndarray:
            own = (spans.get(channels[pick]) or _samples(channels[pick], column, file) for pick in picks)
            return np.array([np.interp(np.arange(samples) * (rate / sfreq), np.arange(len(v)), v) for v, rate in own])

        recording = Recording(
            sfreq,
            samples,
            tuple(channel.name for channel in channels),
            tuple("emg" if _is_emg(channel) else "misc" for channel in channels),
            load,
            events=[_markers(table, rows[first - 1])],
            warnings=tuple(warning.rstrip(".") for warning in warnings),
        )
        yield with_labels_beside(recording, file)


def _is_emg(channel: _Channel) -> bool:
    return "emg" in channel.name.lower() and not is_auxiliary(channel.name)


def _channels(banner: list[str], above: list[list[str]], titles: list[str], below: list[list[str]]) -> list[_Channel]:
    stated = {found[1]: found[2] for line in banner if (found := LABEL.search(line))}
    modes = next((index for index, row in enumerate(above) if row and row[0].startswith("sensor mode")), None)
    sensors = above[modes - 1] if modes else []
    channels: list[_Channel] = []
    time_column, sensor = None, ""
    for index, title in enumerate(titles):
        # The serial number differs between labs and between replacements of a sensor.
        sensor = re.sub(r"\s*\(\d+\)$", "", "".join(sensors[index : index + 1])) or sensor
        if TIME.fullmatch(title):
            time_column = index
        elif title:
            rates = (found[1] for row in below if (found := HERTZ.fullmatch("".join(row[index : index + 1]))))
            rate = stated.get(title) or next(rates, None)
            name = f"{sensor}: {title}" if sensor else title
            if any(channel.name == name for channel in channels):
                name = f"{name} {index + 1}"
            channels.append(_Channel(name, index, time_column, float(rate.replace(",", ".")) if rate else None))
    # A single time column means that the export was brought to one rate, whatever the sensors' own.
    if len(channels) > 1 and len({channel.time_column for channel in channels}) == 1 and time_column is not None:
        fastest = max(channel.stated or 0 for channel in channels) or None
        return [channel._replace(stated=fastest) for channel in channels]
    return channels


def _samples(channel: _Channel, column: Any, file: DataFile) -> tuple[np.ndarray, float]:
    """A channel's values without the padding below them, and its rate."""
    values, rate = column(channel.column), channel.stated
    values = values[: np.flatnonzero(~np.isnan(values)).max(initial=0) + 1]
    if channel.time_column is not None:
        times = np.nan_to_num(column(channel.time_column)[: len(values)], nan=-np.inf)
        last = int(times.argmax())
        values = values[: last + 1]
        first = int(np.isfinite(times).argmax())
        if last > first:
            measured = float(f"{(last - first) / (times[last] - times[first]):.6g}")
            rate = rate if rate and abs(rate / measured - 1) < 0.01 else measured
    rate = rate or file.reading.sfreq
    if not rate:
        raise InputError(f"{file.name} does not state the rate of {channel.name}. Pass --sfreq.")
    return values, rate


def _markers(table: Any, titles: list[str]) -> list[Event]:
    from autotransfer.reading.tables import numeric_column

    if not {"Name", "Label", "Time (s)"} <= set(titles):
        return []
    name, label, time = (f"column{titles.index(title) + 1}" for title in ("Name", "Label", "Time (s)"))
    onsets = numeric_column(table, time, allow_empty=True)
    rows = zip(onsets, table[label].astype(str), table[name].astype(str), strict=True)
    events = [Event(onset, 0, tuple(text for text in texts if text not in ("", "nan"))) for onset, *texts in rows]
    return [event for event in events if event.names and not np.isnan(event.onset)]
