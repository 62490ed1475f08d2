"""The table of trials: columns from a recording, the columns of several files as one, and their types.

Until all files are joined, cells that came from a text table stay text in an object array. Only then is it known
whether a column holds numbers.
"""

import hashlib
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import NAME_COLUMNS, NO_LABEL, code_name, spellings, wanted_name
from autotransfer.reading.recording import Event, Part, Recording
from autotransfer.reading.settings import ReadingOptions
from autotransfer.trials.channel_names import keys, reference_of, tidy
from autotransfer.trials.trials import OWN_COLUMNS, TARGET, Trials
from autotransfer.trials.validation import is_whole
from autotransfer.wording import Notes, listed

NO_SESSION = "unknown"
EVENT = "event"
# These place an event, and join the table only when they are asked for.
TIMING = {"time", "timestamp", "sample", "latency", "duration", "offset", "end", "stop", "start", "markerid"}
NAMING = frozenset(name.replace("_", "") for name in (*NAME_COLUMNS, "event_name", "marker_value"))
NO_NUMBER = {*NO_LABEL, "na", "#n/a", "null", "none", "-", "?", "."}
# 007 is a name.
NUMBER = re.compile(r"[-+−]?((0|[1-9]\d{0,14})([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.I)


def loose(name: str) -> str:
    """A column's or channel's name as it is matched: whatever its case, spaces and decoration."""
    return re.sub(r"[\s_-]+", "", tidy(name).casefold())


def named(wanted: str, names: Collection[str]) -> list[str]:
    """What `wanted` stands for among `names`: itself, or else a numbered set, as `glove` for `glove1` to `glove22`."""
    if wanted in names:
        return [wanted]
    key = loose(wanted)
    same = [name for name in names if loose(name) == key]
    return same[:1] or [
        name for name in names if key[-1:].isalpha() and re.fullmatch(rf"{re.escape(key)}\d+", loose(name))
    ]


def asked_for(names: Collection[str], reading: ReadingOptions) -> list[str]:
    """Those of `names` that --target or --columns name."""
    found = [name for wanted in reading.target for name in named(wanted, names)]
    found += [name for wanted in reading.columns for name in named(wanted, names) if loose(name) == loose(wanted)]
    return list(dict.fromkeys(found))


def origin(sfreq: float | None, names: Sequence[str] | None, inputs: Sequence[str]) -> dict[str, Any]:
    """What a file gives away of where it came from: its rate, its channels and their reference."""
    found: dict[str, Any] = {"file_rate": float(f"{sfreq:.3g}" if sfreq % 1 else sfreq)} if sfreq else {}
    if names:
        digest = hashlib.sha256(" ".join(sorted(keys(names))).encode()).hexdigest()[:4]
        found |= {"file_reference": reference_of(inputs), "file_channels": f"{len(names)} channels ({digest})"}
    return found


def of_recording(
    recording: Recording, events: Sequence[Event], spans: np.ndarray, reading: ReadingOptions
) -> dict[str, np.ndarray]:
    """The columns of trials that were cut at `events`. spans: (trials, 2), their first and last samples.

    What has a value a sample is taken at a trial's event, and a target at its window's end.
    """
    onsets = np.array([event.onset for event in events]) * recording.sfreq
    is_state = np.array([event.is_state for event in events])
    at_event, at_end = (
        samples.round().astype(int).clip(0, recording.samples - 1)
        for samples in (np.where(is_state, spans[:, 0], onsets), spans[:, 1])
    )
    titles = list(dict.fromkeys(title for event in events for title in event.columns))
    asked = asked_for(titles, reading)
    columns = {
        title: np.array([str(event.columns.get(title, "")) for event in events], object)
        for title in titles
        if title in asked or loose(title) not in TIMING
    }
    values = {**recording.columns, **{name: recording.series[name] for name in asked_for(recording.series, reading)}}
    for name in asked_for(recording.ch_names, reading):
        values.setdefault(name, recording.load([recording.ch_names.index(name)])[0])
    targets = {name for wanted in reading.target for name in named(wanted, values)}
    for name, value in values.items():
        rows = at_end if name in targets else at_event
        columns.setdefault(name, np.asarray(value)[rows] if np.ndim(value) else repeated(value, len(events)))
    for wanted in (*reading.columns, *reading.target):
        if named(wanted, columns) or wanted in OWN_COLUMNS:
            continue
        if wanted == EVENT:
            columns[EVENT] = np.array([without_class(event.names[0], reading) for event in events], object)
        elif (marked := _by_markers(wanted, recording, at_event)) is not None:
            columns[wanted] = marked
    return columns


def repeated(value: Any, count: int) -> np.ndarray:
    """One value for `count` trials."""
    return np.full(count, value, object if isinstance(value, str) else None)


def without_class(name: str, reading: ReadingOptions) -> str:
    """An event's name without the tag that --events chose it by: `target/row3` is `row3`."""
    tags = name.split("/")
    others = [tag for tag in tags if wanted_name(spellings(tag), reading.events or {}) is None]
    return "/".join(others) if others and others != ["Stimulus"] else tags[-1]


def _by_markers(name: str, recording: Recording, samples: np.ndarray) -> np.ndarray | None:
    """At each sample, the value of the last marker `name/value`, or else how many markers `name` have come."""
    valued = re.compile(rf"(?:.*/)?{re.escape(name)}(?:\s*[/=:_ -]\s*([^/]+)|(\d+))(?:/.*)?", re.I)
    events = sorted((event for source in recording.events for event in source), key=lambda event: event.onset)
    marks = [(event.onset, found[1] or found[2]) for event in events if (found := valued.fullmatch(event.names[0]))]
    if not marks:
        times = [event.onset for event in events if wanted_name(event.names, {name: name})]
        marks = [(time, str(number)) for number, time in enumerate(times, 1)]
    if not marks:
        return None
    onsets, values = zip(*marks, strict=True)
    return np.array(["", *values], object)[np.searchsorted(np.array(onsets) * recording.sfreq, samples + 0.5, "right")]


def joined(parts: Sequence[Part], notes: Notes, *, needs_labels: bool) -> dict[str, Any]:
    """The tables of `parts` end to end, as arguments of `Trials`."""
    tables = [part.trials for part in parts]
    own = {}
    for name in ("y", *OWN_COLUMNS):
        values = [getattr(table, name) for table in tables]
        lacking = [table.source for table, column in zip(tables, values, strict=True) if column is None]
        if name == "session" and 0 < len(lacking) < len(tables):
            pairs = zip(tables, values, strict=True)
            own[name] = _end_to_end([np.full(len(table), NO_SESSION) if own is None else own for table, own in pairs])
            for source in lacking:
                notes.add(f"Given the session '{NO_SESSION}', for having none where others have", source)
        elif not lacking:
            if len({column.shape[1:] for column in values}) > 1:
                raise InputError(f"{listed((table.source for table in tables), 3)} differ in the outputs that y has.")
            own[name] = _end_to_end(values)
        elif needs_labels and name == "y" and len(lacking) < len(tables):
            raise InputError(f"{listed(lacking, 3)}: the labels, 'y', are missing. The other files have them.")
    return own | {"columns": _further_columns(parts)}


def _further_columns(parts: Sequence[Part]) -> dict[str, np.ndarray]:
    titles: dict[str, str] = {}
    pieces: dict[str, dict[int, np.ndarray]] = {}
    differing = [name for name in sorted({name for part in parts for name in part.origin}) if _differs(parts, name)]
    for index, part in enumerate(parts):
        origins = {name: np.full(len(part.trials), part.origin[name]) for name in differing if name in part.origin}
        for title, column in (origins | part.trials.columns).items():
            # Files may spell a column differently, and one file may have both spellings.
            name = titles.setdefault(loose(title), title)
            pieces.setdefault(title if index in pieces.get(name, ()) else name, {})[index] = column
    columns = {}
    for name, own in pieces.items():
        kinds = {column.dtype.kind for column in own.values()}
        gap = "" if kinds & {"O", "U"} else np.nan
        whole = [own[index] if index in own else np.full(len(part.trials), gap) for index, part in enumerate(parts)]
        column = _end_to_end(whole)
        columns[name] = typed(column) if "O" in kinds else column
    return {name: column for name, column in columns.items() if not is_missing(column).all()}


def _differs(parts: Sequence[Part], name: str) -> bool:
    return len({part.origin[name] for part in parts if name in part.origin}) > 1


def _end_to_end(columns: Sequence[np.ndarray]) -> np.ndarray:
    is_text = any(column.dtype.kind in "OU" for column in columns)
    return np.concatenate([column.astype(str) if is_text else column for column in columns])


def typed(cells: np.ndarray) -> np.ndarray:
    """Text cells as numbers if all are, with NaN for the missing; or else as text, with "" for the missing."""
    distinct, index = np.unique(cells.astype(str), return_inverse=True)
    if first_text(distinct) is not None:
        return np.array(["" if cell.lower() in NO_LABEL else cell for cell in distinct.tolist()])[index]
    values = numbers(distinct)[index]
    return values.astype(np.int64) if np.isfinite(values).all() and is_whole(values) else values


def first_text(cells: Iterable[str]) -> str | None:
    """The first cell that is neither a number nor missing."""
    return next(
        (cell for cell in cells if cell.strip().lower() not in NO_NUMBER and not NUMBER.fullmatch(cell.strip())), None
    )


def numbers(cells: np.ndarray) -> np.ndarray:
    """Text cells as floats, as a spreadsheet wrote them. What is no number is NaN."""
    import pandas as pd

    from autotransfer.reading.tables.numbers import parse_numbers

    return parse_numbers(pd.Series(cells.ravel())).reshape(cells.shape)


def is_missing(column: np.ndarray) -> np.ndarray:
    """Which cells of a column hold nothing."""
    if column.dtype.kind not in "OU":
        return np.isnan(column)
    distinct, index = np.unique(column.astype(str), return_inverse=True)
    return np.array([cell.strip().lower() in NO_LABEL for cell in distinct.tolist()], bool)[index].reshape(column.shape)


def tidied(trials: Trials, naming: Collection[str], reading: ReadingOptions) -> Trials:
    """The trials with their columns spelt as they were asked for, and without those that only repeat the class."""
    spelt = {
        name: wanted
        for wanted in reading.columns
        for name in named(wanted, trials.columns)
        if loose(name) == loose(wanted)
    }
    columns = {}
    for name, column in trials.columns.items():
        if name not in spelt and (name in OWN_COLUMNS or (loose(name) in naming and _tells_class(column, trials))):
            continue
        columns[spelt.get(name, f"{name}_column" if name == TARGET else name)] = column
    return replace(trials, columns=columns)


def _tells_class(column: np.ndarray, trials: Trials) -> bool:
    if trials.y is None or trials.task == "regression":
        return False
    cells = column.astype(str).tolist()
    return len(set(cells)) == len(set(zip(cells, trials.y.tolist(), strict=True)))


def as_names(column: np.ndarray) -> np.ndarray:
    """A column as classes: integers if it can be, or else text with "" for the missing."""
    if column.dtype.kind != "f":
        return column
    if np.isfinite(column).all() and is_whole(column):
        return column.astype(np.int64)
    return np.array(
        ["" if np.isnan(value) else code_name(f"{value:.7g}" if value % 1 else value) for value in column.tolist()]
    )
