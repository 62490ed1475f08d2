"""A CSV or TSV file with a row a sample and a column a channel."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from autotransfer.data.events import bad_spans, label_events, run_starts, without_bad_spans
from autotransfer.data.limits import check_memory
from autotransfer.data.readers.sidecars import read_events_beside
from autotransfer.data.recording import Event, Recording
from autotransfer.data.settings import Reading
from autotransfer.data.tables import MISSING, NUMBER, SUBJECT_COLUMNS, column_name, numeric_column, read_table
from autotransfer.data.wording import listed
from autotransfer.errors import InputError

LABELS = ("label", "class", "labels", "gesture", "target", "condition", "stimulus")
MARKERS = ("event", "events", "marker", "markers", "trigger", "stim")
TRIALS = ("trial", "epoch", "repetition", "run")
COUNTERS = ("sample", "samples", "sample_index", "index", "frame", "unnamed:_0")
TIME = re.compile(r"(?:t|times?|time_?stamps?|date_?time|(?=seconds$))_?[(\[]?(s|sec|seconds|ms|[uµμ]s)?[)\]]?")
SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6}
# A pause in the time stamps is a break if it is longer than both of these.
BREAK_SECONDS, BREAK_STEPS = 0.1, 5


def read_signal_table(path: Path, name: str, reading: Reading, labels_needed: bool) -> Iterator[Recording]:
    """One recording for each stretch of rows with the same subject and session."""
    asked = (column_name(reading.label_column),) if reading.label_column else ()
    texts = {*asked, *LABELS, *MARKERS, *SUBJECT_COLUMNS, *TRIALS, *COUNTERS, "session"}
    table = read_table(path, is_text=texts.__contains__)
    # A last line that the recorder did not finish.
    if len(table) > 1 and _blank(table.iloc[-1]).iloc[-1] and not _blank(table.iloc[:-1, -1]).any():
        table = table.iloc[:-1]
    if len(table) < 2:
        raise InputError(f"{name} has a header but hardly any rows. A signal table has a row a sample.")
    label = next((column for column in asked or LABELS + MARKERS if column in table), None)
    others = [column for column in table if column not in texts and not TIME.fullmatch(column)]
    signals = [column for column in others if _holds_numbers(table[column])]
    if not signals:
        raise InputError(
            f"{name} has no column of signal values, only {listed(table.attrs['titles'].values(), 12)}. "
            "A signal table has a column a channel; a manifest has the columns file and subject."
        )
    warnings = [warning.rstrip(".") for warning in table.attrs["warnings"]]
    if len(signals) < len(others):
        warnings.append(f"Left out, for holding text: the columns {listed(c for c in others if c not in signals)}")
    for rows, subject, session in _stretches(table, name):
        times, sfreq, breaks, doubts = _clock(rows, name, reading)
        beside = read_events_beside(path, sfreq, 0, reading.label_column)
        if asked and label is None and not beside and labels_needed:
            raise InputError(f"{name} has no column '{reading.label_column}', only {listed(table.columns, 24)}.")
        sources = (beside, _column_events(rows, label, times, sfreq) if label else [])
        grid = np.arange(round(times[-1] * sfreq) + 1) / sfreq
        yield Recording(
            sfreq,
            len(grid),
            tuple(table.attrs["titles"][column] for column in signals),
            ("misc",) * len(signals),
            partial(_load, rows, signals, times, grid),
            events=[without_bad_spans(events) for events in sources if events],
            bad_spans=breaks + bad_spans(beside),
            subject=subject,
            session=session,
            warnings=(*warnings, *doubts),
        )


def _stretches(table: pd.DataFrame, name: str) -> Iterator[tuple[pd.DataFrame, str | None, str | None]]:
    whose = next((column for column in SUBJECT_COLUMNS if column in table), "")
    subject, session = (
        table[column].to_numpy() if column in table else np.full(len(table), None) for column in (whose, "session")
    )
    if (subject == "").any():
        raise InputError(f"{name}, row {table.index[(subject == '').argmax()]}: the subject is empty. Fill it in.")
    for start, stop in pairwise([*run_starts(subject, session), len(table)]):
        if stop - start < 2:
            raise InputError(
                f"{name}, row {table.index[start]}: a subject or session has one row. Sort the rows by them."
            )
        yield table.iloc[start:stop], subject[start], session[start]


def _column_events(rows: pd.DataFrame, column: str, times: np.ndarray, sfreq: float) -> list[Event]:
    """A label's run also ends where the trial number changes."""
    labels, numbers = rows[column].to_numpy(), [rows[trial].to_numpy() for trial in ("trial", "epoch") if trial in rows]
    spans = pairwise([*(run_starts(*numbers) if numbers else [0]), len(rows)])
    return [event for start, stop in spans for event in label_events(labels[start:stop], times[start:stop], sfreq)]


def _load(rows: pd.DataFrame, signals: list[str], times: np.ndarray, grid: np.ndarray, picks: list[int]) -> np.ndarray:
    columns = (numeric_column(rows, signals[pick], allow_empty=True) for pick in picks)
    even = np.array_equal(grid, times)
    return np.array([values if even else np.interp(grid, times, values) for values in columns])


def _blank(cells: pd.Series) -> pd.Series:
    return cells.isna() | (cells == "")


def _holds_numbers(cells: pd.Series) -> bool:
    """Mostly numbers: a stray word in a channel is then reported, where a column of remarks is left out."""
    if pd.api.types.is_numeric_dtype(cells):
        return True
    filled = cells[~cells.isin(MISSING)].iloc[:200]
    return not len(filled) or filled.map(lambda cell: bool(NUMBER.match(cell)) and ":" not in cell).mean() > 0.5


def _clock(
    rows: pd.DataFrame, name: str, reading: Reading
) -> tuple[np.ndarray, float, list[tuple[float, float]], list[str]]:
    """Each row's time from the first, the sampling rate, the breaks, and what had to be assumed."""
    column = next((column for column in rows if TIME.fullmatch(column)), None)
    stamps, unit = _stamps(rows, column, reading) if column else (np.arange(len(rows)), None)
    steps = np.diff(stamps)
    if unit is None and (steps[steps > 0] == 1).all() and (reading.sfreq or column is None):
        if reading.sfreq is None:
            raise InputError(f"{name} has no time column, so its sampling rate is unknown. Pass --sfreq.")
        restarts = (np.flatnonzero(steps < 0) + 1) / reading.sfreq
        return np.arange(len(rows)) / reading.sfreq, reading.sfreq, [(time, time) for time in restarts], []
    if not (steps > 0).any():
        raise InputError(f"{name}: the time in column '{column}' never advances. Remove the column and pass --sfreq.")
    doubts = []
    if unit is None:
        unit = 1 if np.median(steps[steps > 0]) < 0.5 else 1e-3
        doubts += ["Time stamps were taken as milliseconds; --time-unit or --sfreq says otherwise"] * (unit != 1)
    steps = steps * unit
    usual = np.median(steps[steps > 0])
    broken = (steps < 0) | (steps > max(BREAK_SECONDS, BREAK_STEPS * usual))
    mean = steps[~broken].mean()
    steps = np.where(steps < 0, mean, steps)
    times = np.concatenate([[0], steps.cumsum()])
    # Stamps that were rounded, jitter, or come a packet at a time still belong to evenly spaced samples.
    drift = np.abs(np.where(broken, 0, steps - mean).cumsum()).max()
    even = drift <= 1.5 * usual or (steps == 0).mean() > 0.25
    sfreq = 1 / (mean if even else usual)
    sfreq = float(round(sfreq) if abs(sfreq - round(sfreq)) < 2e-3 * sfreq else f"{sfreq:.5g}")
    check_memory(8 * times[-1] * sfreq, f"One channel of {name}", f"Check the time stamps in column '{column}'.")
    if even:
        times = np.concatenate([[0], np.where(broken, np.maximum(1, (steps * sfreq).round()), 1).cumsum()]) / sfreq
    else:
        doubts.append(f"Time stamps are uneven, so the signals were interpolated to {sfreq:g} Hz")
    return times, sfreq, [(times[row] + 1 / sfreq, times[row + 1]) for row in np.flatnonzero(broken)], doubts


def _stamps(rows: pd.DataFrame, column: str, reading: Reading) -> tuple[np.ndarray, float | None]:
    """The time column as numbers, and the seconds in one of its units where that is stated."""
    cells = rows[column]
    if ":" in str(cells.iloc[0]):
        moments = pd.to_datetime(cells.str.replace(",", "."), errors="coerce", format="mixed", utc=True)
        if moments.notna().all():
            return (moments - moments.iloc[0]).dt.total_seconds().to_numpy(), 1
    stated = TIME.fullmatch(column)
    return numeric_column(rows, column), SECONDS.get(reading.time_unit or (stated and stated[1]) or "")
