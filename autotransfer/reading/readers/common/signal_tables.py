"""A table with a row a sample and a column a channel, as recordings or epochs. The devices' readers build on it."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from autotransfer.errors import InputError
from autotransfer.reading.events import NO_LABEL, code_name, run_starts, wanted_name, without_bad_spans
from autotransfer.reading.preparation.table import asked_for, numbers
from autotransfer.reading.readers.base import DataFile, NoRecordingError
from autotransfer.reading.readers.common.clock import Clock
from autotransfer.reading.readers.common.epochs import from_pieces
from autotransfer.reading.readers.common.label_files import with_labels_beside
from autotransfer.reading.readers.common.time_columns import TIME, Rate, first_times, table_clock
from autotransfer.reading.readers.common.triggers import (
    flag_events,
    holds_codes,
    is_continuous,
    is_target,
    label_events,
)
from autotransfer.reading.recording import Block, Event, Recording
from autotransfer.reading.tables import SUBJECT_COLUMNS, column_name, numeric_column
from autotransfer.reading.tables.cells import parse_table
from autotransfer.reading.tables.head import Head, split_line
from autotransfer.reading.tables.numbers import MISSING, NUMBER
from autotransfer.wording import listed

LABELS = ("label", "class", "labels", "gesture", "target", "condition", "stimulus")
MARKERS = ("event", "events", "marker", "markers", "trigger", "stim")
OTHER_MARKER = re.compile(r"(markers?|triggers?|trig|events?|stim)_?(\d*|channel|id|code|value|value_?int)|status")
EPOCHS = ("trial", "epoch")
NUMBERING = (*EPOCHS, "repetition", "run", "sample", "samples", "sample_index", "index", "frame", "unnamed:_0")
RATES = ("sfreq", "fs", "srate", "sampling_rate", "sample_rate", "sampling_frequency")
UNTITLED = re.compile(r"column\d+|unnamed:_\d+")
CHANNEL_TITLE = re.compile(r"[a-z]{1,3}(\d+|z)|.*(ch|e[emx]g|ecog|signal).*")
COUNTED_ROWS, MOST_VALUES = 2000, 200


@dataclass(frozen=True)
class Device:
    """What a device's reader knows of its table. Columns go by their `column_name`."""

    rate: Rate = field(default_factory=Rate)
    signals: Collection[str] = ()
    """The columns that are signal. By default their names decide."""
    counter: str | None = None
    marker: str | None = None
    warnings: Sequence[str] = ()
    event_columns: Collection[str] = ()
    events: Callable[[pd.DataFrame, Clock], list[Event]] | None = None
    """Reads the `event_columns`, where they are more than a marker a row."""


def read_signal_table(text: str, head: Head, file: DataFile, device: Device) -> Iterator[Recording | Block]:
    """One recording, or block of epochs, for each stretch of rows with the same subject and session."""
    asked = column_name(file.reading.label_column) if file.reading.label_column else None
    texts = {asked, device.marker, *LABELS, *MARKERS, *SUBJECT_COLUMNS, *NUMBERING, *device.event_columns, "session"}
    texts |= {name for name in map(column_name, head.titles) if OTHER_MARKER.fullmatch(name)}
    table, untitled = _parse(text, head, file, texts - {device.counter})
    titles = table.attrs["titles"]
    others = [column for column in table if column not in {*texts, *untitled, *RATES} and not TIME.fullmatch(column)]
    channels = [column for column in others if _holds_numbers(table[column])]
    if not channels:
        raise NoRecordingError(
            f"{file.name} has no column of signal values, only {listed(titles.values(), 12)}. "
            "A signal table has a column a channel; a manifest has the columns file and subject."
        )
    warnings = [warning.rstrip(".") for warning in device.warnings]
    if words := [column for column in others if column not in channels and "timestamp" not in column]:
        warnings.append(f"Left out of the signal, for holding text: the columns {listed(titles[own] for own in words)}")
    if untitled and not asked:
        warnings.append(f"Taken for markers, as they have no title and hold a few codes: {listed(untitled)}")
    labels = [] if device.events and not asked else _label_columns(table, asked, device.marker, untitled)
    flags = [
        own
        for own in channels
        if wanted_name([titles[own]], file.reading.events or {}) and table[own].isin([0, 1]).all()
    ]
    channels = [column for column in channels if column not in flags]
    signals = device.signals or [column for column in channels if not _counts(column, table[column])] or channels
    kinds = tuple("misc" if column in signals else "other" for column in channels)
    names = tuple(titles[column] for column in channels)
    rate = device.rate._replace(stated=device.rate.stated or _stated_rate(table))
    further = [column for column in table if column in {*texts, *words} - {*SUBJECT_COLUMNS, "session"}]
    # Remarks and ids differ in every row, and are no columns of the trials unless they are asked for.
    kept = [column for column in words if table[column].nunique() <= MOST_VALUES]
    for rows, subject, session in _stretches(table, file.name):
        rows, own_rows = _without_marker_rows(rows, channels, labels)
        clock = table_clock(rows, file, rate, device.counter)
        if epochs := first_times(rows, file, clock, [rows[column].to_numpy() for column in EPOCHS if column in rows]):
            wanted = [own for own in further if own in kept or asked_for([titles[own]], file.reading)]
            block = _epochs(rows, epochs, channels, labels, wanted, clock.sfreq, file, subject, session)
            said = (*block.trials.warnings, *(f"{warning}." for warning in warnings))
            yield replace(block, kinds=kinds, trials=replace(block.trials, ch_names=names, warnings=said))
            continue
        sources = {"its rows of markers": [Event(clock.times[row], 0, (name,)) for row, name in own_rows]}
        sources["its columns of 0 and 1"] = [
            event
            for own in flags
            for event in flag_events(titles[own], rows[own].to_numpy() == 1, clock.times, clock.sfreq)
        ]
        if device.events:
            sources["its events"] = device.events(rows, clock)
        doubts, row_of = [*warnings, *clock.doubts], clock.rows()
        series = {titles[column]: rows[column].to_numpy(object)[row_of] for column in further}
        for column in labels:
            cells = rows[column].astype(str).to_numpy()
            is_trigger = column not in LABELS and (column in (device.marker, *untitled) or _is_marker(column))
            if not is_trigger and not file.reading.events and (file.task == "regression" or is_continuous(cells)):
                if file.reading.target:
                    continue
                if file.task == "regression" or is_target(numbers(cells), file.task):
                    series["y"] = numeric_column(rows, column, allow_empty=True)[row_of]
                    continue
            trials = [rows[number].to_numpy() for number in EPOCHS if number in rows]
            sources[f"the column {titles[column]}"], assumed = label_events(
                cells, clock.times, clock.sfreq, is_trigger=is_trigger, window=file.reading.window, trials=trials
            )
            doubts += assumed
        sources = {source: without_bad_spans(events) for source, events in sources.items() if events}
        recording = Recording(
            clock.sfreq,
            clock.samples,
            names,
            kinds,
            partial(_load, rows, channels, clock),
            events=list(sources.values()),
            event_sources=tuple(sources),
            bad_spans=clock.breaks,
            subject=subject,
            session=session,
            warnings=tuple(doubts),
            columns={titles[column]: series[titles[column]] for column in kept},
            series=series,
        )
        recording = with_labels_beside(recording, file, clock=clock)
        if asked and not labels and not any(recording.events) and file.layout is None:
            raise InputError(f"{file.name} has no column '{file.reading.label_column}', only {listed(table, 24)}.")
        yield recording


def _parse(text: str, head: Head, file: DataFile, texts: set[str | None]) -> tuple[pd.DataFrame, list[str]]:
    """The table, and those of its columns without a title that hold markers."""
    titles = [*head.titles, ""]  # a marker column may lie beyond the header
    first_rows = [split_line(line, head.delimiter) for line in text[: 2**20].split("\n")[head.line : head.line + 3]]
    if [row[0] for row in first_rows if len(row) == len(titles) and row[-1]] == ["1", "2", "3"] and not (
        column_name(titles[0]) in NUMBERING or TIME.fullmatch(column_name(titles[0]))
    ):
        titles = ["", *head.titles]  # R writes row numbers without a title
    blank = [f"column{index + 1}" for index, title in enumerate(titles) if index and not title]
    titles = [title or (f"column{index + 1}" if index else "") for index, title in enumerate(titles)]
    table = parse_table(text, replace(head, titles=titles), str(file.path), texts.__contains__)
    unused = [column for column in blank if _blank(table[column]).all()]
    table = table.drop(columns=unused)
    table.attrs["titles"] = {name: title for name, title in table.attrs["titles"].items() if name not in unused}
    # A last line that the recorder did not finish.
    if len(table) > 1 and (_blank(table.iloc[-1]) & ~_blank(table.iloc[-200:-1]).any()).iloc[-1]:
        table = table.iloc[:-1]
    if len(table) < 2:
        raise InputError(f"{file.name} has a header but hardly any rows. A signal table has a row a sample.")
    candidates = [column for column in table if UNTITLED.fullmatch(column) and column not in NUMBERING]
    untitled = [column for column in candidates if _holds_markers(table[column], column in blank)]
    beyond = f"column{len(head.titles) + 1}"
    if beyond in table and beyond in blank:
        filled = ~_blank(table[beyond])
        # One long row is more likely a stray comma.
        if beyond not in untitled or filled.sum() < 2:
            raise InputError(
                f"{file.path}, row {filled.idxmax()}: there are more cells than the header's {len(head.titles)}. "
                f"Put quotes around a cell that contains '{head.delimiter}', or give the last column a title."
            )
    # Beside titled columns, one without a title is no channel.
    return table.drop(columns=[column for column in blank if column in table and column not in untitled]), untitled


def _holds_markers(cells: pd.Series, among_titled: bool) -> bool:
    if not _holds_numbers(cells):
        return cells.nunique() <= 50
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    return holds_codes(values) or (among_titled and not np.nan_to_num(values).any())


def _counts(column: str, cells: pd.Series) -> bool:
    """Whether a column without a channel's title rises steadily, as a counter or a clock does."""
    if CHANNEL_TITLE.fullmatch(column):
        return False
    steps = np.diff(pd.to_numeric(cells.iloc[:COUNTED_ROWS], errors="coerce").to_numpy(float))
    stride = np.median(steps)
    return bool(len(steps) >= 20 and stride > 0 and (np.abs(steps - stride) < 1e-3 * stride).mean() > 0.9)


def _is_marker(column: str) -> bool:
    return bool(OTHER_MARKER.fullmatch(column))


def _label_columns(table: pd.DataFrame, asked: str | None, marker: str | None, untitled: list[str]) -> list[str]:
    """The column that was asked for, or the first with a label's title, or else all that look like markers."""
    if asked:
        return [asked] if asked in table else []
    titled = next((column for column in (marker, *LABELS, *MARKERS) if column and column in table), None)
    return [titled] if titled else [*filter(_is_marker, table), *untitled]


def _stated_rate(table: pd.DataFrame) -> float | None:
    column = next((column for column in RATES if column in table), None)
    rates = pd.Series(numeric_column(table, column, allow_empty=True)).dropna().unique() if column else []
    return float(rates[0]) if len(rates) == 1 and rates[0] > 0 else None


def _stretches(table: pd.DataFrame, name: str) -> Iterator[tuple[pd.DataFrame, str | None, str | None]]:
    whose = next((column for column in SUBJECT_COLUMNS if column in table), "")
    subject, session = (
        table[column].to_numpy() if column in table else np.full(len(table), None) for column in (whose, "session")
    )
    if (subject == "").any():
        raise InputError(f"{name}, row {table.index[(subject == '').argmax()]}: the subject is empty. Fill it in.")
    for start, stop in pairwise([*run_starts(subject, session), len(table)]):
        if stop - start < 2:
            raise NoRecordingError(
                f"{name}, row {table.index[start]}: a subject or session has one row. Sort the rows by them."
            )
        yield table.iloc[start:stop], subject[start], session[start] or None


def _without_marker_rows(
    rows: pd.DataFrame, channels: list[str], labels: list[str]
) -> tuple[pd.DataFrame, list[tuple[int, str]]]:
    """The rows that are samples, and each marker that has a row of its own, with the sample that follows it."""
    if not labels:
        return rows, []
    marked = ~(_blank(rows[labels[0]]) | rows[labels[0]].isin(MISSING)).to_numpy()
    if marked.mean() > 0.5:
        return rows, []
    own = marked.copy()
    own[marked] = _blank(rows.loc[marked, channels]).all(axis=1)
    starts = run_starts(own, rows[labels[0]].to_numpy())
    lengths = np.diff(starts, append=len(own))
    own &= np.repeat(lengths <= 2, lengths)  # a label that is held over empty rows marks lost samples
    following = np.cumsum(~own)[own].clip(max=(~own).sum() - 1)
    return rows[~own], list(zip(following.tolist(), map(code_name, rows[labels[0]][own]), strict=True))


def _epochs(
    rows: pd.DataFrame,
    starts: dict[int, float],
    channels: list[str],
    labels: list[str],
    further: list[str],
    sfreq: float,
    file: DataFile,
    subject: str | None,
    session: str | None,
) -> Block:
    """`starts` has each epoch's first row and its time. An epoch's label is the one at its time 0."""
    signal = np.array([numeric_column(rows, column, allow_empty=True) for column in channels])
    pieces = np.split(signal, list(starts)[1:], axis=1)
    y = None
    if labels:
        cells = np.split(rows[labels[0]].astype(str).to_numpy(), list(starts)[1:])
        y = [_label_at(own, round(-time * sfreq)) for own, time in zip(cells, starts.values(), strict=True)]
    columns = {rows.attrs["titles"][own]: rows[own].to_numpy(object)[list(starts)] for own in further}
    times = list(starts.values())
    return from_pieces(pieces, times, sfreq, file, y=y, subject=subject, session=session, columns=columns)


def _label_at(cells: np.ndarray, zero: int) -> str:
    """The label nearest to the row `zero`. A 0 is one only in an epoch that has no other."""
    names = {row: code_name(cells[row]) for row in run_starts(cells).tolist()}
    if 0 <= zero < len(cells):
        names[zero] = code_name(cells[zero])
    ranked = sorted(names, key=lambda row: (names[row].lower() in NO_LABEL, names[row] == "0", abs(row - zero)))
    return "" if names[ranked[0]].lower() in NO_LABEL else names[ranked[0]]


def _load(rows: pd.DataFrame, channels: list[str], clock: Clock, picks: list[int]) -> np.ndarray:
    return np.array([clock.on_grid(numeric_column(rows, channels[pick], allow_empty=True)) for pick in picks])


def _blank(cells: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    return cells.isna() | (cells == "")


def _holds_numbers(cells: pd.Series) -> bool:
    """Mostly numbers: a stray word in a channel is then reported, where a column of remarks is left out."""
    if pd.api.types.is_numeric_dtype(cells):
        return True
    filled = cells[~cells.isin(MISSING)].iloc[:200]
    return not len(filled) or filled.map(lambda cell: bool(NUMBER.match(cell)) and ":" not in cell).mean() > 0.5
