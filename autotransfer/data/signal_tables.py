"""A CSV or TSV file with a row a sample and a column a channel."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from autotransfer.data.events import is_bad_span, label_events, run_starts
from autotransfer.data.limits import check_memory
from autotransfer.data.recording import Recording
from autotransfer.data.settings import Reading
from autotransfer.data.sidecars import read_events_beside
from autotransfer.data.tables import MISSING, NUMBER, column_name, numeric_column, read_table
from autotransfer.data.wording import listed
from autotransfer.errors import InputError

LABELS = ("label", "class", "labels", "y", "gesture", "target", "condition", "stimulus")
MARKERS = ("event", "events", "marker", "markers", "trigger", "stim")
SUBJECTS = ("subject", "subject_id", "participant", "participant_id")
TRIALS = ("trial", "epoch", "repetition", "run")
COUNTERS = ("sample", "samples", "sample_index", "index", "frame", "unnamed:_0")
TIME = re.compile(r"(?:t|times?|time_?stamps?|date_?time|(?=seconds$))_?[(\[]?(s|sec|seconds|ms|[uµμ]s)?[)\]]?")
SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6}
# A pause in the time stamps is a break if it is longer than both of these.
BREAK_SECONDS, BREAK_STEPS = 0.1, 5


def read_signal_table(path: Path, name: str, reading: Reading, labels_needed: bool) -> Iterator[Recording]:
    """One recording for each stretch of rows with the same subject and session."""
    asked = (column_name(reading.label_column),) if reading.label_column else ()
    texts = {*asked, *LABELS, *MARKERS, *SUBJECTS, *TRIALS, *COUNTERS, "session"}
    table = read_table(path, is_text=texts.__contains__)
    # A last line that the recorder did not finish.
    if len(table) > 1 and _blank(table.iloc[-1]).iloc[-1] and not _blank(table.iloc[:-1, -1]).any():
        table = table.iloc[:-1]
    if len(table) < 2:
        raise InputError(f"{name} has a header but hardly any rows. A signal table has a row a sample.")
    label = next((column for column in asked or LABELS + MARKERS if column in table), None)
    subject = next((column for column in SUBJECTS if column in table), None)
    time = next((column for column in table if TIME.fullmatch(column)), None)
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
    owners = {
        key: table[column].to_numpy()
        for key, column in (("subject", subject), ("session", "session"))
        if column in table
    }
    if "subject" in owners and (owners["subject"] == "").any():
        raise InputError(
            f"{name}, row {table.index[(owners['subject'] == '').argmax()]}: the subject is empty. Fill it in."
        )
    starts = run_starts(*owners.values()) if owners else [0]
    for start, stop in zip(starts, [*starts[1:], len(table)], strict=True):
        rows = table.iloc[start:stop]
        if len(rows) < 2:
            raise InputError(f"{name}, row {rows.index[0]}: a subject or session has a single row. Sort rows by them.")
        times, sfreq, breaks, doubts = _clock(rows, time, name, reading)
        beside = read_events_beside(path, sfreq, 0, reading.label_column)
        if asked and label is None and not beside and labels_needed:
            raise InputError(f"{name} has no column '{reading.label_column}', only {listed(table.columns, 24)}.")
        events = [label_events(rows[label].to_numpy(), times, sfreq)] if label else []
        for column in ("trial", "epoch"):
            if column in rows and label:
                pieces = np.split(np.arange(len(rows)), run_starts(rows[column].to_numpy())[1:])
                labels = rows[label].to_numpy()
                events = [[event for piece in pieces for event in label_events(labels[piece], times[piece], sfreq)]]
        breaks += [(event.onset, event.onset + event.duration) for event in beside if is_bad_span(event.names[0])]
        grid = np.arange(round(times[-1] * sfreq) + 1) / sfreq

        def load(
            picks: list[int], rows: pd.DataFrame = rows, times: np.ndarray = times, grid: np.ndarray = grid
        ) -> np.ndarray:
            columns = (numeric_column(rows, signals[pick], allow_empty=True) for pick in picks)
            even = np.array_equal(grid, times)
            return np.array([values if even else np.interp(grid, times, values) for values in columns])

        yield Recording(
            sfreq,
            len(grid),
            tuple(table.attrs["titles"][column] for column in signals),
            ("misc",) * len(signals),
            load,
            events=[beside, *events] if beside else events,
            bad_spans=breaks,
            subject=owners["subject"][start] if subject else None,
            session=owners["session"][start] if "session" in owners else None,
            warnings=(*warnings, *doubts),
        )


def _blank(cells: pd.Series) -> pd.Series:
    return cells.isna() | (cells == "")


def _holds_numbers(cells: pd.Series) -> bool:
    """Mostly numbers: a stray word in a channel is then reported, where a column of remarks is left out."""
    if pd.api.types.is_numeric_dtype(cells):
        return True
    filled = cells[~cells.isin(MISSING)].iloc[:200]
    return not len(filled) or filled.map(lambda cell: bool(NUMBER.match(cell)) and ":" not in cell).mean() > 0.5


def _clock(
    rows: pd.DataFrame, column: str | None, name: str, reading: Reading
) -> tuple[np.ndarray, float, list[tuple[float, float]], list[str]]:
    """Each row's time from the first, the sampling rate, the breaks, and what had to be assumed."""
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
