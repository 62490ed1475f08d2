"""A signal table's time column, in any unit or as dates, and the clock that it gives."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from autotransfer.errors import InputError
from autotransfer.reading.events import run_starts
from autotransfer.reading.limits import check_memory
from autotransfer.reading.readers.base import DataFile, NoRecordingError
from autotransfer.reading.readers.common.clock import Clock, Count, counted_clock, fit_clock, read_counter
from autotransfer.reading.tables import numeric_column
from autotransfer.reading.tables.numbers import MISSING

TIME = re.compile(r"(?:t|times?|time_?stamps?|date_?time|(?=seconds$))_?[(\[]?(s|sec|seconds|ms|[uµμ]s)?[)\]]?")
COUNTER = re.compile(r"counter|cnt|(sample|packet|package)_?(index|num|number|count|counter|id)")
SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6}
UNITS = (1, 1e-3, 1e-6, 1e-9)
DAY = 86_400


class Rate(NamedTuple):
    """What is known of a table's rate before its time stamps are looked at."""

    stated: float | None = None
    """By the file. It wins over --sfreq."""
    nominal: Sequence[float] = ()
    """The rates that the device can have."""
    likely: float | None = None
    """A guess, which the stamps beat."""


def table_clock(rows: pd.DataFrame, file: DataFile, rate: Rate, counter: str | None) -> Clock:
    """The clock of a table's rows. The rate is the one that the file states, or else --sfreq, or else the stamps'."""
    name, given, likely = file.name, rate.stated or file.reading.sfreq, rate.likely
    if not rate.stated and file.layout is not None and given and given == file.layout.recipe.get("sfreq"):
        given, likely = None, given  # the training files' rate says little about a file with a clock of its own
    count = _count(rows, counter)
    column = _time_column(rows)
    stamps, unit = _stamps(rows, column, file) if column else (np.zeros(len(rows)), None)
    steps = np.diff(stamps)
    counts_rows = unit is None and (steps[steps > 0] == 1).all() and (steps != 0).all()
    if (known := given or likely) and (counts_rows or not (steps > 0).any()):
        clock = _by_rows(rows, count, steps, known)
    elif column is None:
        raise NoRecordingError(f"{name} has no time column, so its sampling rate is unknown. Pass --sfreq.")
    elif not (steps > 0).any():
        raise InputError(f"{name}: the time in column '{column}' never advances. Pass --sfreq.")
    else:
        seconds = unit or _guessed_unit(stamps, known)
        clock = fit_clock(stamps, given, count, rate.nominal, seconds)
        is_unclear = np.ptp(stamps) * seconds < 3 and steps.std() > steps.mean()  # a few bursts
        if likely and not given and (abs(clock.sfreq / likely - 1) < 0.05 or is_unclear):
            clock = fit_clock(stamps, likely, count, rate.nominal, seconds)
        if unit is None and seconds != 1 and not known:
            word = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}[seconds]
            doubt = f"Time stamps were taken as {word}; --time-unit or --sfreq says otherwise"
            clock = replace(clock, doubts=(doubt, *clock.doubts))
    check_memory(8 * clock.times[-1] * clock.sfreq, f"One channel of {name}", "Check its time stamps.")
    return clock


def _count(rows: pd.DataFrame, counter: str | None) -> Count | None:
    """What the device's `counter` says. A column that only looks like one counts where it is unbroken."""
    if counter:
        return read_counter(numeric_column(rows, counter, allow_empty=True)) if counter in rows else None
    for column in filter(COUNTER.fullmatch, rows):
        count = read_counter(pd.to_numeric(rows[column], errors="coerce").to_numpy(float))
        if count and count.lap < np.inf and not count.missing.any():  # one that never wraps may only number the rows
            return count
    return None


def _by_rows(rows: pd.DataFrame, count: Count | None, steps: np.ndarray, sfreq: float) -> Clock:
    """The clock of a table without stamps, in which an empty row is a sample that was lost."""
    if count:
        return counted_clock(count.missing, steps < 0, sfreq)
    empty = np.diff(np.searchsorted(rows.attrs["empty"].rows, rows.index))
    spacing = int(np.median(empty))  # an empty line after every row is only how the file was written
    lost = np.where(steps == 1, 0, (empty - spacing).clip(0) // (spacing + 1))
    clock = counted_clock(lost, steps < 0, sfreq)
    doubt = "Empty rows were taken as lost samples, which keep their time"
    return replace(clock, doubts=(doubt, *clock.doubts)) if lost.any() else clock


def first_times(
    rows: pd.DataFrame, file: DataFile, clock: Clock, numbers: Sequence[np.ndarray]
) -> dict[int, float] | None:
    """Each epoch's first row and time, if time starts again with every epoch and at another value than 0.

    `numbers` are the columns that number the epochs.
    """
    column = _time_column(rows)
    if column is None or not (clock.breaks or numbers):
        return None
    stamps, unit = _stamps(rows, column, file)
    steps = np.diff(stamps)
    starts = np.union1d(np.flatnonzero(steps < 0) + 1, run_starts(*numbers) if numbers else [0])
    if not (steps > 0).any() or (steps[starts[1:] - 1] >= 0).any():
        return None
    period = np.median(steps[steps > 0])
    first, last = stamps[starts], stamps[np.append(starts[1:], len(stamps)) - 1]
    # Epochs share a span of time. A clock that merely jitters or was reset does not give one.
    if first.max() >= last.min() or not (
        first.min() < 0 or (len(starts) > 1 and 1.5 * period < first.min() == first.max())
    ):
        return None
    if unit is None:
        counts_samples = period == 1 and clock.sfreq != 1000
        unit = 1 / clock.sfreq if counts_samples else _guessed_unit(stamps, clock.sfreq)
    return dict(zip(starts.tolist(), (first * unit).tolist(), strict=True))


def _time_column(rows: pd.DataFrame) -> str | None:
    return next((column for column in rows if TIME.fullmatch(column)), None)


def _guessed_unit(stamps: np.ndarray, sfreq: float | None) -> float:
    """The seconds in a unit: what the rate implies, or the size of a Unix time, or else the size of a step."""
    steps = np.diff(stamps)
    if sfreq:
        step = steps.clip(0, 10 * np.median(steps[steps > 0])).mean()
        if np.median(steps) < step / 10:  # bursts
            step = steps.clip(0).mean()
        return min(UNITS, key=lambda unit: abs(np.log(step * unit * sfreq)))
    unix = next((unit for unit in UNITS if 1e9 < np.median(stamps) * unit < 4e9), None)
    # Steps that large are no Unix seconds, unless the stamps only count whole seconds.
    if unix and (unix != 1 or np.median(steps) < 0.5):
        return unix
    return 1 if np.median(steps[steps > 0]) < 0.5 else 1e-3


def _stamps(rows: pd.DataFrame, column: str, file: DataFile) -> tuple[np.ndarray, float | None]:
    """The time column as numbers, and the seconds in one of its units where that is stated."""
    cells = rows[column]
    unit: float | None
    if not pd.api.types.is_numeric_dtype(cells) and cells.iloc[:10].str.contains(":").any():
        stamps, unit = moments(cells.str.replace(",", ".")), 1.0
        wrong = np.isnan(stamps) & ~cells.isin(MISSING).to_numpy()
        if wrong.any():
            raise InputError(
                f"{file.name}, row {rows.index[wrong.argmax()]}: column '{rows.attrs['titles'][column]}' holds "
                f"'{cells.iloc[wrong.argmax()]:.40}', where a date or time is expected. Correct or remove the row."
            )
    else:
        stated = TIME.fullmatch(column)
        stamps = numeric_column(rows, column, allow_empty=True)
        unit = SECONDS.get(file.reading.time_unit or (stated and stated[1]) or "")
    known = np.flatnonzero(~np.isnan(stamps))
    if len(known) < 2:
        return np.zeros(len(stamps)), unit
    if len(known) < len(stamps):  # an empty cell gets the time between its neighbours
        step, numbers = np.median(np.diff(stamps[known]) / np.diff(known)), np.arange(len(stamps))
        stamps = np.interp(numbers, known, stamps[known]) + step * (numbers - numbers.clip(known[0], known[-1]))
    return stamps, unit


def moments(cells: pd.Series) -> np.ndarray:
    """Dates or times of day as seconds, and NaN where a cell is neither."""
    filled = cells[~cells.isin(MISSING)]
    if filled.iloc[:10].str.fullmatch(r"(\d+:)?\d+:\d\d(\.\d*)?").mean() > 0.5:
        # Excel shows 10:59:58.3 as 59:58.3.
        has_hours = filled.iloc[:10].str.count(":").median() == 2
        spans = pd.to_timedelta(cells if has_hours else "0:" + cells, errors="coerce")
        seconds = np.array(spans.dt.total_seconds())
        known = ~np.isnan(seconds)
        seconds[known] = np.unwrap(seconds[known], period=DAY if has_hours else 3600)
        return seconds
    dates = pd.to_datetime(cells, errors="coerce", format="ISO8601", utc=True)
    if dates.notna().sum() < len(filled) / 2:
        dates = pd.to_datetime(cells, errors="coerce", format="mixed", utc=True)
    return (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
