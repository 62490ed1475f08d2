"""Labels in a second file: timed rows, a label a sample, a list of the cues or of fixed epochs, or a sleep scoring."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.errors import InputError
from autotransfer.reading.events import (
    NAME_COLUMNS,
    NO_LABEL,
    UNNAMED,
    bad_spans,
    code_name,
    run_starts,
    separated,
    spellings,
    wanted_name,
    without_bad_spans,
)
from autotransfer.reading.limits import TABLE_BYTES
from autotransfer.reading.preparation.table import asked_for
from autotransfer.reading.readers.base import ARRAYS, VAGUE_ENDINGS, DataFile, explained, rank_of
from autotransfer.reading.readers.common.clock import Clock
from autotransfer.reading.readers.common.time_columns import SECONDS, moments
from autotransfer.reading.readers.common.triggers import flag_events, label_events
from autotransfer.reading.recording import Event, Recording
from autotransfer.reading.sources.sidecars import MNE_ENDINGS, events_file, label_files
from autotransfer.reading.tables import column_name, first_column, numeric_column, read_table, table_text
from autotransfer.reading.tables.head import clean
from autotransfer.reading.tables.numbers import NUMBER
from autotransfer.wording import listed

TIME_COLUMNS = ("onset", "time", "sample", "latency")
WHEN = re.compile(
    r"(onset|time_?stamps?|times?|start|begin|sample|latency)(?:_time|_index)?_?[(\[]?(s|sec|seconds|ms|us)?[)\]]?"
)
LENGTH = re.compile(r"(duration|end|stop|offset)(?:_time)?_?[(\[]?(s|sec|seconds|ms|us)?[)\]]?")
OTHER_NAMES = re.compile(
    r"(class_?|true_?)?labels?|(sleep_)?stages?|annotations?|identifier|name|trigger|stimulus|y|(event|marker)s?_?(id|name|type|code|value)?"
)
ROW_NUMBERS = ("id", "epoch", "index", "trial", "unnamed:_0", "marker_id")
# In seconds: the epochs in which sleep is scored, and others that a list must fit exactly.
SCORED_EPOCHS, OTHER_EPOCHS = (30, 20), (60, 15, 10, 5, 4, 2, 1)
# BioSig's code for a cue whose class is withheld, and the first of the classes' own.
UNKNOWN_CUE, FIRST_CLASS = "783", 769


def with_labels_beside(
    recording: Recording, file: DataFile, first_sample: int = 0, clock: Clock | None = None
) -> Recording:
    """The recording with the events of the files beside it. `clock` is that of its time stamps, if it has any.

    An events file goes before the recording's own events, and must be sound. Any other comes after them, and is passed
    over with a warning if it does not fit.
    """
    labels = _Labels(recording, file, first_sample, clock)
    names = [*recording.event_sources, *["its own events"] * len(recording.events)]
    sources = list(zip(names, recording.events, strict=False))
    spans, main = list(recording.bad_spans), events_file(file.path)
    others = [] if main else label_files(file.path, ARRAYS <= (rank_of(file.path) or 0) < VAGUE_ENDINGS)
    for path in [main] if main else others:
        try:
            events = labels.read(path)
        except InputError as error:
            if main:
                raise
            labels.doubts.append(
                f"No labels were read from {path.name}: {str(error).replace(str(path), 'it').rstrip('.')}"
            )
            continue
        spans += bad_spans(events)
        if events:
            sources.insert(0 if main else len(sources), (path.name, without_bad_spans(events)))
    return replace(
        recording,
        events=[events for _, events in sources],
        event_sources=tuple(name for name, _ in sources),
        bad_spans=spans,
        warnings=(*recording.warnings, *labels.doubts),
        series={**labels.series, **recording.series},
    )


class _Labels:
    """Reads label files for one recording, and gathers what it had to assume."""

    def __init__(self, recording: Recording, file: DataFile, first_sample: int, clock: Clock | None) -> None:
        self.recording, self.reading, self.first_sample, self.clock = recording, file.reading, first_sample, clock
        self.sfreq, self.seconds = recording.sfreq, recording.samples / recording.sfreq
        self.rows = len(clock.times) if clock else recording.samples
        self.asked = column_name(file.reading.label_column or "")
        self.doubts: list[str] = []
        self.series: dict[str, np.ndarray] = {}

    def read(self, path: Path) -> list[Event]:
        name = path.name.lower()
        if name.endswith(MNE_ENDINGS):
            return self._from_mne(path)
        if name.endswith(".xml"):
            return _scoring(path)
        if name.endswith((".mat", ".npy")):
            return self._from_list(_vector(path, self.asked), path)
        text = table_text(path)[0]
        if not text.strip():
            return []
        if (cells := _plain_list(text)) is not None:
            return self._from_list(cells, path)
        when = first_column(path, TIME_COLUMNS)
        return self._from_table(read_table(path, (when,) if when else ()), path)

    def _from_mne(self, path: Path) -> list[Event]:
        import mne

        try:
            rows = mne.read_events(path, verbose="error")
        except Exception as error:  # MNE raises whatever the damage leads it to
            raise InputError(f"{path} cannot be read as an MNE events file ({error}). Write it again.") from None
        # MNE counts from the start of the acquisition, which may precede the file's first sample.
        return [Event((sample - self.first_sample) / self.sfreq, 0, (str(code),)) for sample, _, code in rows.tolist()]

    def _from_table(self, table: pd.DataFrame, path: Path) -> list[Event]:
        if not len(table):
            return []
        table = _titled(table)
        titles = table.attrs["titles"]
        when = next((own for own in (*TIME_COLUMNS, *filter(WHEN.fullmatch, table)) if own in table), None)
        rest = [own for own in table if not (WHEN.fullmatch(own) or LENGTH.fullmatch(own) or own in ROW_NUMBERS)]
        naming = [own for own in NAME_COLUMNS if own in table] or list(filter(OTHER_NAMES.fullmatch, rest))
        naming += [own for own in ("marker_value",) if own in table and own not in naming]  # EmotivPRO's code
        if self.asked in table or self.asked in map(column_name, self.recording.ch_names):
            naming = [self.asked] if self.asked in table else []
        elif self.asked and when and not any(self.recording.events):
            self.doubts.append(f"{path.name} has no column '{self.asked}', only {listed(titles.values(), 12)}")
        flags = (
            []
            if naming
            else [
                own
                for own in rest
                if {code_name(cell).lower() for cell in table[own].unique()} <= {"0", "1", *NO_LABEL}
            ]
        )
        if len(table) == self.rows and len(table) > 1:
            return self._by_sample(
                {titles[own]: table[own].to_numpy() for own in rest},
                [titles[own] for own in naming],
                [titles[own] for own in flags],
            )
        self._check_one_column(table, naming, path)
        rows = table.rename(columns=titles).to_dict("records")
        names = self._names(table, naming or ([] if flags or len(rest) != 1 or when == "onset" else rest), flags)
        if when is None:
            if not any(names):
                raise InputError(
                    f"{path} has no column 'onset', only {listed(titles.values(), 12)}. It needs each event's time "
                    "in seconds."
                )
            return self._from_list([own[0][0] if own else "" for own in names], path, rows)
        onsets, durations = self._times(table, when, path)
        names = names if any(names) else [[(UNNAMED,)]] * len(rows)
        return [
            Event(
                float(onset),
                float(duration),
                own,
                columns={title: cell for title, cell in row.items() if title != titles[when] or when != "onset"},
            )
            for onset, duration, several, row in zip(onsets, durations, names, rows, strict=True)
            for own in several
        ]

    def _check_one_column(self, table: pd.DataFrame, naming: list[str], path: Path) -> None:
        """Refuse a wanted code that two columns have in different rows."""
        for key in self.reading.events or () if len(naming) > 1 else ():
            rows = {}
            for column in naming:
                cells = [cell for cell in table[column].unique() if wanted_name(spellings(code_name(cell)), {key: key})]
                if cells:
                    rows[table.attrs["titles"][column]] = tuple(table.index[table[column].isin(cells)])
            if len(set(rows.values())) > 1:
                raise InputError(
                    f"{path}: the event '{key}' occurs in two columns, {' and '.join(rows)}, in different rows. Name "
                    f"the one that you mean, as in --label-column {list(rows)[-1]}."
                )

    def _names(self, table: pd.DataFrame, naming: list[str], flags: list[str]) -> list[list[tuple[str, ...]]]:
        """For each row, the names of each of its events."""
        if flags and (len(flags) > 1 or table[flags[0]].nunique() > 1):
            titles = table.attrs["titles"]
            return [
                [(titles[own],) for own, cell in zip(flags, row, strict=True) if code_name(cell) == "1"]
                for row in table[flags].to_numpy()
            ]
        rows = [[code_name(cell) for cell in row if cell.lower() not in NO_LABEL] for row in table[naming].to_numpy()]
        several = separated(row[0] for row in rows if len(row) == 1)
        return [
            [spellings(own) for own in several[row[0]]]
            if len(row) == 1
            else [tuple(spelt for cell in row for spelt in spellings(cell))]
            if row
            else []
            for row in rows
        ]

    def _times(self, table: pd.DataFrame, when: str, path: Path) -> tuple[np.ndarray, np.ndarray]:
        """The rows' onsets and durations, in seconds of the recording."""

        def values(column: str) -> np.ndarray:
            is_date = table[column].iloc[:10].str.contains(":").any()
            return (
                moments(table[column].str.replace(",", "."))
                if is_date
                else numeric_column(table, column, allow_empty=True)
            )

        found, stamps = WHEN.fullmatch(when), values(when)
        assert found
        # EEGLAB's latency counts samples from 1, and EmotivPRO's is in seconds.
        is_emotiv = "marker_value" in table or path.stem.lower().endswith("intervalmarker")
        counts_samples = not found[2] and (found[1] == "sample" or (found[1] == "latency" and not is_emotiv))
        unit = 1 / self.sfreq if counts_samples else SECONDS.get(found[2] or "s", 1)
        onsets = (stamps - (counts_samples and found[1] == "latency")) * unit
        if self.clock and self.clock.stamps is not None and not counts_samples and found[1] != "latency":
            onsets, unit = self._on_clock(stamps, onsets, unit, found, path)
        if self.seconds and np.isfinite(onsets).any() and not self._share_inside(onsets):
            self.doubts.append(
                f"The times in {path.name} run from {np.nanmin(stamps):g} to {np.nanmax(stamps):g}, outside the "
                f"recording's {self.seconds:g} s; they must be seconds from its first sample, or on its own clock"
            )
        length = next((own for own in ("duration", *filter(LENGTH.fullmatch, table)) if own in table), None)
        if length is None or not (found := LENGTH.fullmatch(length)):
            return onsets, np.zeros(len(table))
        if found[1] == "duration":
            return onsets, np.nan_to_num(values(length) * (SECONDS[found[2]] if found[2] else unit))
        if when == "onset":  # beside BIDS's columns, an end is only one more
            return onsets, np.zeros(len(table))
        return onsets, np.nan_to_num((values(length) - stamps) * unit).clip(0)

    def _on_clock(
        self, stamps: np.ndarray, onsets: np.ndarray, unit: float, title: re.Match[str], path: Path
    ) -> tuple[np.ndarray, float]:
        """The onsets, and the seconds in their unit: on the signal's clock, or counted from its first sample."""
        clock = self.clock
        assert clock
        ways = [(onsets, unit), (clock.place(stamps * unit / clock.unit), unit)]
        if clock.unit != unit and not title[2]:
            ways.append((clock.place(stamps), clock.unit))
        shares = [self._share_inside(own) for own, _ in ways]
        if abs(clock.origin * clock.unit) * self.sfreq < 0.5 and shares[0] == max(shares):
            return ways[0]
        # BIDS's onset counts from the first sample, and a time is what the signal's time column says.
        order = [0, 1, 2] if title[1] == "onset" else [1, 0, 2]
        best = next(way for way in order if way < len(ways) and shares[way] >= 0.9 * max(shares))
        if best < 2 and min(shares[:2]) >= 0.5 * max(shares) > 0:
            taken = (
                "on that clock"
                if best
                else "to count from the first sample; title their column time if they are on that clock"
            )
            self.doubts.append(
                f"The signal's time does not start at 0, and the times in its events file were taken {taken}"
            )
        return ways[best]

    def _share_inside(self, onsets: np.ndarray) -> float:
        return float(((onsets > -1 / self.sfreq) & (onsets <= self.seconds)).mean())

    def _by_sample(self, columns: dict[str, np.ndarray], naming: Sequence[str], flags: Sequence[str]) -> list[Event]:
        """A row a sample: a column of labels, or a column of 0 and 1 for each event."""
        times = self.clock.times if self.clock else np.arange(self.rows) / self.sfreq
        self.series |= {title: cells[self.clock.rows()] if self.clock else cells for title, cells in columns.items()}
        if asked_for(columns, self.reading) and not self.reading.events:
            return []
        if not flags:
            cells = columns[naming[0]] if naming else next(iter(columns.values()), np.full(self.rows, ""))
            events, assumed = label_events(cells.astype(str), times, self.sfreq, window=self.reading.window)
            self.doubts += assumed
            return events
        events = []
        for title in flags:
            is_on = pd.Series(columns[title]).str.startswith("1").to_numpy(bool)
            events += flag_events(title, is_on, times, self.sfreq)
        return sorted(events, key=lambda event: event.onset)

    def _from_list(self, cells: Sequence[str], path: Path, rows: Sequence[dict[str, Any]] = ()) -> list[Event]:
        """Labels without times: one a sample, one a cue, or one for each fixed epoch."""
        if len(cells) == self.rows:
            return self._by_sample({"label": np.array(cells, object)}, ["label"], [])
        names = [code_name(cell) for cell in cells]
        if cues := self._cues(len(names), path):
            kinds = listed(dict.fromkeys(cue.names[0] for cue in cues), 3)
            is_gdf = cues[0].names[0] in (UNKNOWN_CUE, *map(str, range(FIRST_CLASS, FIRST_CLASS + 4)))
            if cues[0].names[0] == UNKNOWN_CUE or not is_gdf:
                self.doubts.append(f"The list beside the recording was taken to label its events {kinds}, in order")
            events = []
            for cue, name, row in zip(cues, names, rows or [{}] * len(names), strict=True):
                code = [str(FIRST_CLASS + int(name) - 1)] if cue.names[0] == UNKNOWN_CUE and name.isdecimal() else []
                events += (
                    [] if name.lower() in NO_LABEL else [replace(cue, names=(*code, *spellings(name)), columns=row)]
                )
            return events
        seconds = self._epoch_seconds(len(names))
        if seconds is None and "" in names and not rows:  # then the empty lines are no epochs
            return self._from_list(list(filter(None, names)), path)
        if seconds is None:
            raise InputError(
                f"{path} lists {len(names)} labels without times, and the recording has neither as many events of one "
                f"kind nor as many epochs in its {self.seconds:g} s."
            )
        self.doubts.append(f"The list beside the recording was taken as a label for each {seconds:g} s")
        return _states(names, seconds)

    def _cues(self, count: int, path: Path) -> list[Event]:
        """The recording's events that a list of this length is about, if there are as many."""
        for source in self.recording.events:
            events = sorted((event for event in source if not event.is_state), key=lambda event: event.onset)
            counts = Counter(event.names[0] for event in events)
            known = {str(code) for code in range(FIRST_CLASS, FIRST_CLASS + 4)}
            if "768" in counts and sum(counts[code] for code in known) == count:
                return [event for event in events if event.names[0] in known]
            fitting = [name for name, own in counts.items() if own == count]
            fitting = [name for name in fitting if name == UNKNOWN_CUE or column_name(name) == self.asked] or fitting
            if len(fitting) > 1:
                raise InputError(
                    f"{path} lists {count} labels, and the events {listed(fitting)} each occur as often. "
                    "Name the one that it labels with --label-column."
                )
            if fitting or len(events) == count:
                return [event for event in events if not fitting or event.names[0] == fitting[0]]
        return []

    def _epoch_seconds(self, count: int) -> float | None:
        window = self.reading.window
        exact = [*([window[1] - window[0]] if window else []), *OTHER_EPOCHS]
        fitting: list[float] = [
            seconds for seconds in SCORED_EPOCHS if abs(self.seconds / seconds - count) <= 1 + count / 100
        ]
        fitting += [seconds for seconds in exact if 0 <= self.seconds / seconds - count + 1e-6 < 1]
        return fitting[0] if fitting and count > 2 else None


def _states(names: Sequence[str], seconds: float) -> list[Event]:
    """A label for each epoch, as one state for each run of them."""
    starts = run_starts(np.array(names)).tolist()
    return [
        Event(start * seconds, (stop - start) * seconds, spellings(names[start]), is_state=True)
        for start, stop in zip(starts, [*starts[1:], len(names)], strict=True)
        if names[start].lower() not in NO_LABEL
    ]


def _plain_list(text: str) -> list[str] | None:
    """The labels of a file that has one a line, or all on one line. None if it is a table."""
    lines = [line for line in text.strip().split("\n") if not line.startswith(("#", "sep="))]
    if len(lines) == 1:
        cells = re.split(r"[\s,;]+", lines[0].strip("[] "))
        return cells if len(set(cells)) < len(cells) else None  # titles do not recur
    if any(re.search(r"\S\s*[,;\t|]\s*\S|^\s*[\d.]+ +\S", line) for line in lines[:100]):
        return None
    cells = [clean(line.strip(' \t,;"')) for line in lines]
    if not cells or WHEN.fullmatch(title := column_name(cells[0])):
        return None
    is_title = title in NAME_COLUMNS or (OTHER_NAMES.fullmatch(title) and cells[0] not in cells[1:])
    is_title = is_title or (not NUMBER.fullmatch(cells[0]) and all(map(NUMBER.fullmatch, filter(None, cells[1:]))))
    cells = cells[1:] if is_title else cells
    return cells[::2] if len(cells) > 2 and not any(cells[1::2]) else cells


def _titled(table: pd.DataFrame) -> pd.DataFrame:
    """A table without a header, with the titles that its columns plainly have: a start, an end or length, a label."""
    if list(table) not in (["column1", "column2"], ["column1", "column2", "column3"]):
        return table
    first, second = (pd.to_numeric(table[own], errors="coerce").to_numpy(float) for own in ("column1", "column2"))
    if not (np.diff(first) >= 0).all() or np.isin(first, (0, 1)).all():
        return table
    middle = ["end" if (second >= first).all() and (np.diff(second) >= 0).all() else "duration"] * (table.shape[1] - 2)
    names = ["epoch" if first[0] in (0, 1) and (np.diff(first) == 1).all() else "start", *middle, "label"]
    table = table.set_axis(names, axis=1)
    table.attrs["titles"] = {name: name for name in names}
    return table


def _vector(path: Path, asked: str) -> list[str]:
    """The one list that a MATLAB or NumPy file holds, or the one that is named as labels are."""
    from pymatreader import read_mat

    with explained(str(path)):
        variables = read_mat(path) if path.suffix.lower() == ".mat" else {"y": np.load(path, allow_pickle=False)}
        lists = {column_name(name): np.squeeze(value) for name, value in variables.items() if not name.startswith("__")}
    lists = {name: value for name, value in lists.items() if value.ndim == 1 and value.dtype.kind in "fiuU"}
    names = (
        [name for name in lists if name == asked]
        or [name for name in lists if OTHER_NAMES.fullmatch(name)]
        or list(lists)
    )
    if len(names) != 1:
        raise InputError(
            f"{path} holds {'several lists: ' + listed(names) + '. Pass --label-column' if names else 'no list'}."
        )
    return [cell.strip() for cell in lists[names[0]].astype(str).tolist()]


def _scoring(path: Path) -> list[Event]:
    """The stages and events of the National Sleep Research Resource's XML, or of Compumedics Profusion's."""
    from defusedxml import ElementTree

    if path.stat().st_size > TABLE_BYTES // 32:
        raise InputError(f"{path} is too large for a sleep scoring.")
    with explained(str(path)):
        root = ElementTree.parse(path).getroot()
        stages = [(stage.text or "").strip() for stage in root.iter("SleepStage")]
        events = _states(stages, float(root.findtext("EpochLength") or 30)) if stages else []
        for scored in root.iter("ScoredEvent"):
            # `Stage 2 sleep|2` answers to either half.
            name = (scored.findtext("EventConcept") or scored.findtext("Name") or "").strip()
            is_stage = "stage" in (scored.findtext("EventType") or "").lower() or bool(re.search(r"\|\d$", name))
            if name and name != "Recording Start Time":
                start, duration = (float(scored.findtext(key) or 0) for key in ("Start", "Duration"))
                events.append(Event(start, duration, tuple(dict.fromkeys([*name.split("|"), name])), is_stage))
    if not events:
        raise InputError(f"{path} holds no ScoredEvent or SleepStage.")
    return events
