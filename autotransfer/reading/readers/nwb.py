"""Neurodata Without Borders: one of a file's series is the signal, and its tables of intervals hold the events."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import NAME_COLUMNS, NO_LABEL, code_name, spellings
from autotransfer.reading.readers.base import RARER_RECORDINGS, DataFile, Reader, explained, register_reader
from autotransfer.reading.readers.common.clock import Clock, fit_clock
from autotransfer.reading.recording import Event, Recording
from autotransfer.wording import listed

CHANNEL_COLUMNS = ("channel_name", "label", "name", "electrode_name")


@register_reader("nwb")
class NWB(Reader):
    endings = (".nwb",)
    rank = RARER_RECORDINGS

    def read(self, file: DataFile) -> Iterator[Recording]:
        from autotransfer.reading.readers.common.label_files import with_labels_beside

        with ExitStack() as stack:
            with explained(f"{file.name} (NWB)"):
                import pynwb

                content = stack.enter_context(pynwb.NWBHDF5IO(str(file.path), "r", load_namespaces=True)).read()
                recording = _recording(content, file)
            yield with_labels_beside(recording, file)


def _recording(content: Any, file: DataFile) -> Recording:
    from pynwb import TimeSeries

    everything = sorted(
        (own for own in content.objects.values() if isinstance(own, TimeSeries)), key=lambda own: own.name
    )
    series = _signal(everything, content, file)
    clock, channels = _clock(series), series.data.shape[1] if len(series.data.shape) > 1 else 1
    gains = np.full(channels, float(series.conversion))
    if getattr(series, "channel_conversion", None) is not None:
        gains *= series.channel_conversion[:]
    names = [f"channel{index + 1}" for index in range(channels)]
    bad: list[str] = []
    if hasattr(series, "electrodes"):
        table, rows = series.electrodes.table, series.electrodes.data[:]
        titled = (
            np.asarray(table[own][:]).astype(str)[rows].tolist() for own in CHANNEL_COLUMNS if own in table.colnames
        )
        names = next((own for own in titled if len(set(own)) == channels), names)
        for column, value in (("bad", True), ("good", False)):
            bad += (
                np.array(names)[np.asarray(table[column][:])[rows] == value].tolist()
                if column in table.colnames
                else []
            )

    def load(picks: list[int]) -> np.ndarray:
        with explained(file.name):
            ordered = sorted(set(picks))  # HDF5 reads columns in order
            values = series.data[:, ordered].T if len(series.data.shape) > 1 else series.data[:][None]
            return np.array(
                [clock.on_grid(values[ordered.index(pick)] * gains[pick] + series.offset) for pick in picks]
            )

    tables = {name: table for name, table in content.intervals.items() if len(table)}
    invalid = _events(tables.pop("invalid_times"), "bad", clock, None) if "invalid_times" in tables else []
    sources = {
        name: _events(tables[name], name, clock, file.reading.label_column)
        for name in sorted(tables, key=lambda name: name != "trials")
    }
    return Recording(
        clock.sfreq,
        clock.samples,
        tuple(names),
        ("misc",) * channels,
        load,
        list(sources.values()),
        bad_spans=[*clock.breaks, *((event.onset, event.onset + event.duration) for event in invalid)],
        bad_channels=tuple(bad),
        subject=content.subject and content.subject.subject_id,
        session=content.session_id,
        warnings=clock.doubts,
        event_sources=tuple(f"the table {name}" for name in sources),
        series=_further(everything, series, clock, file),
    )


def _signal(everything: list[Any], content: Any, file: DataFile) -> Any:
    """The series that --signal names, or else the only electrical one, the acquired going before the processed."""
    from pynwb.ecephys import ElectricalSeries

    numeric = [own for own in everything if own.data.dtype.kind in "fiu" and len(own.data.shape) <= 2]
    found = [own for own in numeric if own.name == file.reading.signal]
    if not file.reading.signal:
        found = [own for own in numeric if type(own) is ElectricalSeries] or numeric
        found = [own for own in found if own.name in content.acquisition] or found
    if len(found) != 1:
        cause = "several signals" if found else "no such signal" if file.reading.signal else "no signal"
        raise InputError(
            f"{file.name} has {cause}: it holds {listed(own.name for own in found or numeric) or 'none'}. "
            "Pass --signal NAME."
        )
    return found[0]


def _clock(series: Any) -> Clock:
    if series.timestamps is not None:
        return fit_clock(np.asarray(series.timestamps[:], np.float64))
    return Clock(np.arange(len(series.data)) / series.rate, float(series.rate), origin=series.starting_time)


def _events(table: Any, name: str, clock: Clock, asked: str | None) -> list[Event]:
    """An event a row, named by --label-column, a column such as `condition`, its tags, or else the table."""
    cells = {
        title: list(table[title][:])
        for title in table.colnames
        if title not in ("timeseries", "start_time", "stop_time")
    }
    if "tags" in cells:
        cells["tags"] = ["/".join(map(str, tags)) for tags in cells["tags"]]
    cells = {title: own for title, own in cells.items() if np.isscalar(own[0])}
    titles = {title.casefold(): title for title in cells}
    naming = next((titles[own] for own in ((asked or "").casefold(), *NAME_COLUMNS, "tags") if own in titles), None)
    starts, stops = (clock.place(np.asarray(table[title][:], np.float64)) for title in ("start_time", "stop_time"))
    events = []
    for row, (start, stop) in enumerate(zip(starts.tolist(), stops.tolist(), strict=True)):
        label = code_name(cells[naming][row]) if naming else name
        if label.lower() not in NO_LABEL or not naming:
            columns = {title: own[row] for title, own in cells.items()}
            events.append(Event(start, float(np.nan_to_num(stop - start)), spellings(label), columns=columns))
    return events


def _further(everything: list[Any], signal: Any, clock: Clock, file: DataFile) -> dict[str, np.ndarray]:
    """The series that --target or --columns name, such as a hand's position, at the signal's samples."""
    found = {}
    asked = {name.casefold() for name in (*file.reading.target, *file.reading.columns)}
    for series in (own for own in everything if own is not signal and own.name.casefold() in asked):
        times, values = clock.place(np.asarray(series.get_timestamps()[:])), series.get_data_in_units()
        columns = values.reshape(len(values), -1).T
        for number, column in enumerate(columns, 1):
            at_samples = np.interp(np.arange(clock.samples) / clock.sfreq, times, column, np.nan, np.nan)
            found[f"{series.name}_{number}" if len(columns) > 1 else series.name] = at_samples
    return found
