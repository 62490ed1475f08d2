"""FieldTrip's raw and timelock structs: `trial`, `time`, `label`, and the classes in a column of `trialinfo`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import code_name
from autotransfer.reading.readers.base import ARRAYS, DataFile, Reader, register_reader
from autotransfer.reading.readers.common.epochs import from_pieces
from autotransfer.reading.readers.common.matlab_files import look_into, take_from, unpadded
from autotransfer.reading.recording import Block, Event, Recording
from autotransfer.trials.validation import as_column, checked_channel_names, checked_rate
from autotransfer.wording import listed

FIELDS = {"trial", "time", "label"}


@register_reader("fieldtrip")
class FieldTrip(Reader):
    endings = (".mat",)
    rank = ARRAYS

    def recognises(self, file: DataFile) -> bool:
        return bool(_structs(look_into(file).variables))

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        variables = take_from(file).variables
        structs = _structs(variables)
        if len(structs) > 1 and file.reading.signal not in structs:
            raise InputError(f"{file.name} holds several FieldTrip structs: {listed(structs)}. Name one with --signal.")
        cells = structs.get(file.reading.signal or "") or next(iter(structs.values()))
        for number, data in enumerate(cells, 1):
            content = _content(data, variables, file)
            if len(cells) > 1 and isinstance(content, Block):
                trials = content.trials
                doubt = (
                    f"{file.name} holds a cell of FieldTrip structs, which were taken as one person's. The column cell "
                    "numbers them: --target cell makes them the classes, and --split-by cell tests on each in turn."
                )
                columns = trials.columns | {"cell": np.full(len(trials), number)}
                content = replace(content, trials=replace(trials, columns=columns, warnings=(*trials.warnings, doubt)))
            yield content


def _content(data: dict[str, Any], variables: dict[str, Any], file: DataFile) -> Recording | Block:
    from autotransfer.reading.readers.common.label_files import with_labels_beside

    names = np.ravel(unpadded(data["label"])).tolist()
    pieces, times = _pieces(data, len(names))
    if any(piece.shape != (len(names), len(time)) for piece, time in zip(pieces, times, strict=True)):
        raise InputError(f"{file.name}: its trials do not have a row a label and a column a time. Save it again.")
    ch_names = checked_channel_names(names, len(names), file.name)
    measured = float(f"{(len(times[0]) - 1) / (np.ptp(times[0]) or np.nan):.6g}")
    sfreq = checked_rate(data.get("fsample", measured), file.name) or measured
    if abs(sfreq / measured - 1) > 0.01:  # FieldTrip itself goes by the times; fsample may be left from before
        sfreq = measured
    columns = _trial_info(data.get("trialinfo", ()), len(pieces))
    if len(pieces) == 1 and not columns:
        first = np.ravel(data.get("sampleinfo", 1))[0]
        return with_labels_beside(
            Recording.of(pieces[0], sfreq, ch_names, _events(data, variables, first, sfreq)), file
        )
    y, doubts = _labels(data, columns, len(pieces), file)
    columns = {name: column for name, column in columns.items() if column is not y or file.reading.target}
    block = from_pieces(pieces, [time[0] for time in times], sfreq, file, y=y, ch_names=ch_names, columns=columns)
    return replace(block, trials=replace(block.trials, warnings=(*block.trials.warnings, *doubts)))


def _structs(variables: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    """The variables that are FieldTrip's structs, or cells of them."""
    found = {}
    for key, value in (variables | {"the file itself": variables}).items():  # save -struct
        cells = value if isinstance(value, list) else [value]
        if isinstance(value, dict) and isinstance(value.get("label"), list) and _is_nested(value):
            cells = [dict(zip(value, fields, strict=True)) for fields in zip(*value.values(), strict=True)]
        if cells and all(
            isinstance(own, dict) and own.keys() >= FIELDS and _holds_signal(own["trial"]) for own in cells
        ):
            found[key] = cells
    return found


def _is_nested(struct: dict[str, Any]) -> bool:
    """Whether it is an array of structs, which comes as a list for each field."""
    labels = struct["label"]
    return (
        bool(labels)
        and np.ndim(labels[0]) > 0
        and all(isinstance(own, list) and len(own) == len(labels) for own in struct.values())
    )


def _trial_info(info: Any, trials: int) -> dict[str, np.ndarray]:
    """The columns of trialinfo, which is a matrix, a cell of numbers and text, or a struct for each trial."""
    if isinstance(info, list) and info and all(isinstance(row, dict) for row in info):
        info = {key: [row.get(key) for row in info] for key in info[0]}
    if isinstance(info, dict):
        plain = {key: own for key, own in info.items() if isinstance(own, list | np.ndarray) and len(own) == trials}
        return {key: as_column(np.array(own, object)) for key, own in plain.items() if all(map(np.isscalar, own))}
    cells = np.array(_flat(info), object)
    if not cells.size or cells.size % trials:
        return {}
    return {f"trialinfo_{at}": as_column(column) for at, column in enumerate(cells.reshape(trials, -1).T, 1)}


def _flat(cell: Any) -> list[Any]:
    """A cell's values, row by row. An empty one is missing."""
    if isinstance(cell, list | tuple | np.ndarray) and np.iterable(cell):
        return [value for item in cell for value in _flat(item) or [None]]
    return [cell.strip() if isinstance(cell, str) else np.asarray(cell).item()]


def _holds_signal(trial: Any) -> bool:
    return bool(trial) and np.ndim(trial[0]) > 0 if isinstance(trial, list) else np.ndim(trial) > 1


def _pieces(data: dict[str, Any], channels: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    trial, time = data["trial"], data["time"]
    if not isinstance(trial, list):
        trial = list(trial) if trial.ndim == 3 or channels == 1 else [trial]
    pieces = [np.atleast_2d(piece) for piece in trial]
    has_own_times = np.ndim(time[0]) > 0 and len(time) == len(pieces)
    return pieces, [np.ravel(own).astype(np.float64) for own in (time if has_own_times else [time] * len(pieces))]


def _labels(
    data: dict[str, Any], info: dict[str, np.ndarray], trials: int, file: DataFile
) -> tuple[np.ndarray | None, list[str]]:
    """The column of trialinfo that --label-column names or numbers from 1, or else the first that can hold classes."""
    asked, columns = file.reading.label_column, list(info.values())
    if asked in data and np.size(data[asked]) == trials and asked != "trialinfo":
        return np.ravel(unpadded(data[asked])), []
    if not columns:
        return None, []
    if asked and (asked in info or (asked.isdecimal() and 1 <= int(asked) <= len(columns))):
        return info[asked] if asked in info else columns[int(asked) - 1], []
    if asked and asked != "trialinfo" and file.layout is None:
        raise InputError(f"{file.name}: --label-column takes the number of a column of trialinfo, 1 to {len(columns)}.")
    if len(columns) == 1:
        return columns[0], []
    number = next((index for index, column in enumerate(columns) if 1 < len(np.unique(column)) <= trials / 2), 0)
    doubt = f"The classes are column {number + 1} of {len(columns)} in trialinfo; --label-column N names another."
    return columns[number], [doubt]


def _events(data: dict[str, Any], variables: dict[str, Any], first_sample: float, sfreq: float) -> list[Event]:
    """What ft_read_event gave, saved beside the data or kept in its cfg."""
    cfg = data.get("cfg")
    for table in (variables.get("event"), variables.get("events"), cfg.get("event") if isinstance(cfg, dict) else None):
        if isinstance(table, dict) and isinstance(table.get("sample"), list) and {"type", "value"} <= table.keys():
            return [
                Event((sample - first_sample) / sfreq, 0, (code_name(value if np.size(value) == 1 else kind),))
                for sample, kind, value in zip(table["sample"], table["type"], table["value"], strict=True)
                if np.size(sample) == 1
            ]
    return []
