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
from autotransfer.trials.validation import checked_channel_names, checked_rate
from autotransfer.wording import listed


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
        data = structs.get(file.reading.signal or "") or next(iter(structs.values()))
        names = np.ravel(unpadded(data["label"])).tolist()
        pieces, times = _pieces(data, len(names))
        if any(piece.shape != (len(names), len(time)) for piece, time in zip(pieces, times, strict=True)):
            raise InputError(f"{file.name}: its trials do not have a row a label and a column a time. Save it again.")
        ch_names = checked_channel_names(names, len(names), file.name)
        measured = float(f"{(len(times[0]) - 1) / (np.ptp(times[0]) or np.nan):.6g}")
        sfreq = checked_rate(data.get("fsample", measured), file.name) or measured
        if abs(sfreq / measured - 1) > 0.01:  # FieldTrip itself goes by the times; fsample may be left from before
            sfreq = measured
        if len(pieces) == 1 and not np.size(data.get("trialinfo", ())):
            first = np.ravel(data.get("sampleinfo", 1))[0]
            yield Recording.of(pieces[0], sfreq, ch_names, _events(data, variables, first, sfreq))
            return
        y, doubts = _labels(data, len(pieces), file)
        block = from_pieces(pieces, [time[0] for time in times], sfreq, file, y=y, ch_names=ch_names)
        yield replace(block, trials=replace(block.trials, warnings=(*block.trials.warnings, *doubts)))


def _structs(variables: dict[str, Any]) -> dict[str, dict[str, Any]]:
    candidates = variables | {"the file itself": variables}  # save -struct
    return {
        key: value
        for key, value in candidates.items()
        if isinstance(value, dict) and {"trial", "time", "label"} <= value.keys() and _holds_signal(value["trial"])
    }


def _holds_signal(trial: Any) -> bool:
    return bool(trial) and np.ndim(trial[0]) > 0 if isinstance(trial, list) else np.ndim(trial) > 1


def _pieces(data: dict[str, Any], channels: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    trial, time = data["trial"], data["time"]
    if not isinstance(trial, list):
        trial = list(trial) if trial.ndim == 3 or channels == 1 else [trial]
    pieces = [np.atleast_2d(piece) for piece in trial]
    has_own_times = np.ndim(time[0]) > 0 and len(time) == len(pieces)
    return pieces, [np.ravel(own).astype(np.float64) for own in (time if has_own_times else [time] * len(pieces))]


def _labels(data: dict[str, Any], trials: int, file: DataFile) -> tuple[np.ndarray | None, list[str]]:
    """The column of trialinfo that --label-column numbers from 1, or else the first that can hold classes."""
    info, asked = np.asarray(data.get("trialinfo", ())), file.reading.label_column
    if asked in data and np.size(data[asked]) == trials and asked != "trialinfo":
        return np.ravel(unpadded(data[asked])), []
    if not info.size or info.size % trials or info.dtype.kind not in "fiuU":
        return None, []
    columns = info.reshape(trials, -1).T
    if asked and asked.isdecimal() and 1 <= int(asked) <= len(columns):
        return columns[int(asked) - 1], []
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
