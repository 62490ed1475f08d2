"""Named arrays from NumPy or MATLAB as trials or as a continuous recording, with their axes told apart."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import code_name
from autotransfer.reading.preparation.table import asked_for
from autotransfer.reading.readers.base import DataFile
from autotransfer.reading.readers.common.triggers import holds_codes, is_target, label_events
from autotransfer.reading.recording import Block, Recording
from autotransfer.reading.settings import AXES
from autotransfer.reading.sources.folders import natural_order
from autotransfer.trials.channel_names import TRIGGER
from autotransfer.trials.trials import Trials
from autotransfer.trials.validation import (
    SHAPE,
    as_column,
    checked_channel_names,
    checked_rate,
    checked_signal,
    checked_target,
    described,
    is_whole,
    with_columns,
)
from autotransfer.wording import listed

NAMES = {
    "X": ("x", "data", "signal", "signals", "eeg", "emg", "ecog", "epochs", "trials"),
    "y": ("y", "labels", "label", "classes", "class", "stimulus"),
    "subject": ("subject", "subjects", "groups"),
    "session": ("session", "sessions"),
    "sfreq": ("sfreq", "fs", "srate", "fsample", "sampling_rate", "frequency"),
    "ch_names": ("ch_names", "channels", "channel_names", "chan_names", "clab"),
}
TRIGGERS = ("trig", "trigger", "triggers", "marker", "markers", "stim", "event", "events")
# These describe the samples or the file, even where their length happens to be the number of trials.
NO_COLUMNS = {
    "times",
    "freqs",
    "bands",
    "tmin",
    "tmax",
    "unit",
    "units",
    "readme",
    "allow_pickle",
    *NAMES["ch_names"],
}
PEOPLE = re.compile("subj|particip|person|people|patient|^ids?$|^names?$", re.I)
TOO_LARGE = "If the file is sound, keep fewer trials or channels, or lower the rate."
# An axis this many times as long as another is time, and the other the channels.
CLEARLY_LONGER = 2
# Recorders that write labels apart from the signal lose this share of them at the end, at most.
LOST_LABELS = 1e-3


def find_arrays(present: Iterable[str], known: Mapping[str, tuple[str, ...]], name: str) -> dict[str, str]:
    """What a file calls each of the `known` arrays."""
    own = {key.lower(): key for key in present} | {key.lower(): key for key in present if key in known}
    found = {key: own[alias] for key, aliases in known.items() for alias in reversed(aliases) if alias in own}
    if "X" not in found:
        raise InputError(
            f"{name} has no '{'X' if 'x' in known['X'] else known['X'][0]}': it holds "
            f"{listed(own.values(), 12) or 'nothing'}. Name the signal with --signal, or save X ({SHAPE}), y and "
            "subject under those names."
        )
    return found


def from_arrays(
    arrays: Mapping[str, Any], file: DataFile, others: Mapping[str, Any] | None = None, *, is_trigger: bool = False
) -> Block | Recording:
    """Three dimensions are trials. Two are a continuous recording, with a label a sample if there are labels.

    `others` are the file's further arrays. Those with a value a trial, a person or the file become columns.
    """
    X = arrays["X"]
    others = {name: np.asarray(values) for name, values in (others or {}).items()}
    if isinstance(X, np.ndarray) and X.ndim <= 2 and X.dtype.kind in "fiu":
        return _continuous(np.atleast_2d(X), arrays, others, file, is_trigger)
    return as_block(*trials_first(X, arrays, file), arrays, others, file)


def as_block(
    X: Any, doubts: tuple[str, ...], arrays: Mapping[str, Any], others: Mapping[str, np.ndarray], file: DataFile
) -> Block:
    """The trials of X, whose axes are in order, with what the other arrays say of them."""
    X = X if file.skips_signal else checked_signal(X, file.name)
    trials = described(**{**arrays, "X": X, "y": None}, source=file.name)
    person_of = _person_of(trials, others)
    y = arrays.get("y")
    if y is not None and person_of is not None and len(X) != np.size(y) == person_of.max() + 1:
        y = np.ravel(y)[person_of]
    try:
        trials = replace(trials, y=checked_target(y, X, file.name, file.task))
    except InputError:
        if not file.reading.target:  # labels that --target replaces may have gaps
            raise
    people = 1 if trials.subject is None else len(np.unique(trials.subject))
    columns: dict[str, np.ndarray] = {}
    offered = []
    for name, values in others.items():
        values, is_asked = values.squeeze(), bool(asked_for([name], file.reading))
        if values.dtype.kind not in "fiubUS" or (name.casefold() in NO_COLUMNS and not is_asked):
            continue
        if values.ndim == 2 and len(X) in values.shape:
            offered.append(name)
            columns |= _outputs(name, values, len(X)) if is_asked else {}
        elif values.size in (1, len(X)) and values.ndim < 2:
            columns[name] = np.resize(values, len(X))
        elif values.shape == (people,) and (is_asked or people not in X.shape[1:]):
            if person_of is None:
                doubts += (
                    f"'{name}' in {file.name} has a value a person, and was left out: the subjects do not come in "
                    "sorted order, so whose each value is is unclear. Save a value a trial.",
                )
            elif (
                not np.isin(values.astype(str), np.asarray(trials.subject).astype(str)).all()
                or values.dtype.kind in "fiub"
            ):
                columns[name] = values[person_of]
    return Block(with_columns(replace(trials, warnings=doubts), columns), offered=tuple(offered))


def _person_of(trials: Trials, others: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """Each trial's place in an array with a value a person: by an array of their names, or else by their order."""
    if trials.subject is None:
        return np.zeros(len(trials), int)
    people, first, person_of = np.unique(trials.subject, return_index=True, return_inverse=True)
    for name, values in others.items():
        if PEOPLE.search(name) and values.size == len(people):
            names = as_column(values.ravel()).astype(
                people.dtype if people.dtype.kind != "U" and values.dtype.kind in "fiu" else str
            )
            if np.array_equal(np.sort(names), people):
                return names.argsort()[person_of]
    order = first.argsort()
    # s1 to s12 in the order of their numbers are not in NumPy's order, but no one would mean that.
    is_sorted = sorted(order, key=lambda at: natural_order(str(people[at]))) == order.tolist()
    return order.argsort()[person_of] if is_sorted or (np.diff(first) > 0).all() else None


def _outputs(name: str, values: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """The columns of a matrix with `count` rows or columns, as `name_1`, `name_2` and so on."""
    return {f"{name}_{at}": column for at, column in enumerate(values.T if len(values) == count else values, 1)}


def as_told(X: np.ndarray, file: DataFile) -> np.ndarray | None:
    """X with its axes in the usual order, if --axes names them."""
    axes, layout = file.reading.axes, file.layout
    if not axes:
        return None
    is_remembered = layout is not None and list(axes) == layout.recipe.get("axes")
    if len(axes) != X.ndim:
        if is_remembered:
            return None
        raise InputError(f"{file.name} has the shape {X.shape}, and --axes names {len(axes)} axes. Name each once.")
    view = X.transpose([axes.index(axis) for axis in AXES if axis in axes])
    if layout and is_remembered and X.ndim == 3 and list(view.shape[1:]) != layout.recipe.get("given_shape"):
        return None
    return view


def trials_first(X: Any, arrays: Mapping[str, Any], file: DataFile) -> tuple[Any, tuple[str, ...]]:
    """X as trials × channels × samples, by the numbers of labels and channels, and a warning if that was a guess."""
    if not isinstance(X, np.ndarray) or X.ndim != 3:
        return X, ()
    if (told := as_told(X, file)) is not None:
        return told, ()
    layout = file.layout
    counts = (max(np.shape(arrays[key]) or [1], key=X.shape.__contains__) for key in ("y", "subject") if key in arrays)
    trials = next(
        (count for count in counts if count in X.shape and (count > 1 or np.size(arrays.get("y", ())) == 1)), None
    )
    channels = np.size(arrays["ch_names"]) if "ch_names" in arrays else layout and layout.channels
    samples = layout.samples if layout and layout.samples in X.shape else None
    fitting = [
        order
        for order in permutations(range(3))
        if all(known in (None, X.shape[axis]) for known, axis in zip((trials, channels, samples), order, strict=True))
    ]
    if len(fitting) < 2:
        return X.transpose(fitting[0]) if fitting else X, ()
    order = next((order for order in fitting if X.shape[order[1]] <= X.shape[order[2]]), fitting[0])
    view = X.transpose(order)
    flag = "--axes " + ",".join(AXES[order.index(axis)] for axis in range(3))
    has_twin = min(X.shape) > 1 and any(other != order and X.transpose(other).shape == view.shape for other in fitting)
    if has_twin and order != (0, 1, 2):
        raise InputError(
            f"{file.name} has the shape {X.shape}, in which two axes are equally long, so nothing says which is which. "
            f"Name them in the file's order, as in {flag}."
        )
    if order == (0, 1, 2) and trials and not has_twin and view.shape[2] >= CLEARLY_LONGER * view.shape[1]:
        return view, ()
    return view, (
        f"The axes were guessed from their sizes, as {flag}. Pass that flag to confirm or correct the order.",
    )


def _continuous(
    X: np.ndarray, arrays: Mapping[str, Any], others: Mapping[str, np.ndarray], file: DataFile, is_trigger: bool
) -> Recording:
    from autotransfer.reading.readers.common.label_files import with_labels_beside

    name, doubts, series = file.name, [], {}
    y = np.squeeze(arrays.get("y", ""))
    if y.dtype.kind in "fiu" and max(X.shape) in y.shape and is_target(y, file.task):
        series["y"] = as_column(y if len(y) == max(X.shape) else y.T)
        arrays = {key: value for key, value in arrays.items() if key != "y"}
    labels = np.ravel(arrays.get("y", ""))
    signal = as_told(X, file)
    if signal is None:
        signal = X.T if X.shape[0] > X.shape[1] else X
        if signal.shape[1] < CLEARLY_LONGER * len(signal):
            doubts.append(f"The longer axis of {X.shape} was taken as time; --axes says otherwise")
    if 0 < abs(len(labels) - signal.shape[1]) <= LOST_LABELS * len(labels):
        doubts.append("The labels and the signal differ in length by a few samples, which were cut from the end")
        signal, labels = signal[:, : len(labels)], labels[: signal.shape[1]]
    channels, samples = signal.shape
    if len(labels) not in (1, samples) or not signal.size:
        raise InputError(
            f"{name}: X has the shape {X.shape} and y has {len(labels)} values. Give {SHAPE} with a label a trial, "
            "or samples × channels with a label a sample."
        )
    stated = checked_channel_names(arrays.get("ch_names"), channels, name)
    names = list(stated or (f"channel{index + 1}" for index in range(channels)))
    kinds, step = ["misc"] * channels, _time_step(signal[0]) if channels > 1 else None
    if step:
        kinds[0] = "other"
    sfreq = checked_rate(arrays.get("sfreq", file.reading.sfreq or (step and float(f"{1 / step:.6g}"))), name)
    if sfreq is None:
        raise InputError(f"{name} does not state its sampling rate. Pass --sfreq, or save it as sfreq.")

    columns = [(np.resize(labels, samples), is_trigger)] if "y" in arrays else []
    for row in _trigger_rows(signal, stated, file, has_labels=bool(columns)):
        kinds[row] = "stim"
        columns.append((signal[row], True))
        if not stated and not file.reading.label_column:
            doubts.append(f"Taken for a trigger, as it holds a few codes: {names[row]}")
    sources, times = [], np.arange(samples) / sfreq
    for column, is_port in columns:
        cells = column.astype(str) if column.dtype.kind == "f" and np.isnan(column).any() else column
        events, assumed = label_events(cells, times, sfreq, is_trigger=is_port, window=file.reading.window)
        sources.append(events)
        doubts += assumed
    subject, session = (np.unique(arrays.get(key, [])) for key in ("subject", "session"))
    if len(subject) > 1:
        raise InputError(f"{name} is one continuous recording of {len(subject)} subjects. Save a file a subject.")
    for key, values in others.items():
        if values.dtype.kind in "fiubU" and samples in values.shape:
            series |= (
                {key: values.ravel()}
                if values.size == samples
                else _outputs(key, values, samples)
                if values.ndim == 2
                else {}
            )
    recording = Recording(
        sfreq,
        samples,
        tuple(names),
        tuple(kinds),
        lambda picks: signal[picks].astype(np.float64),
        sources,
        columns={
            key: as_column(value).item()
            for key, value in others.items()
            if value.size == 1 and value.dtype.kind in "fiubU" and key.casefold() not in NO_COLUMNS
        },
        series=series,
        subject=code_name(subject[0]) if len(subject) else None,
        session=code_name(session[0]) if len(session) == 1 else None,
        warnings=tuple(doubts),
    )
    # A .npy file's labels were found by its own reader.
    return recording if "y" in arrays and file.path.suffix.lower() == ".npy" else with_labels_beside(recording, file)


def _time_step(row: np.ndarray) -> float | None:
    """The seconds between samples, if the row is a clock, as Simulink puts first."""
    steps = np.diff(row.astype(np.float64))
    if len(steps) < 10 or not 0 < steps.mean() < 0.5:
        return None
    return float(steps.mean()) if np.abs(steps / steps.mean() - 1).max() < 0.1 else None


def _trigger_rows(signal: np.ndarray, names: tuple[str, ...] | None, file: DataFile, has_labels: bool) -> list[int]:
    """The channel that --label-column names or numbers from 1, or else those that look like triggers."""
    asked = file.reading.label_column
    if asked and not has_labels:
        known = [name.casefold() for name in names or ()]
        number = asked.casefold().removeprefix("channel")
        if asked.casefold() in known:
            return [known.index(asked.casefold())]
        if number.isdecimal() and 1 <= int(number) <= len(signal):
            return [int(number) - 1]
        if file.layout is None:
            raise InputError(f"{file.name} has no variable or channel '{asked}'. Correct --label-column.")
    if names:
        return [row for row, name in enumerate(names) if TRIGGER.search(name)]
    coded = [row for row, values in enumerate(signal) if is_whole(values[:1000]) and holds_codes(values)]
    return coded if 2 * len(coded) <= len(signal) else []
