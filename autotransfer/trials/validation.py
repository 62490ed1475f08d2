"""Arrays of any origin made into well-formed Trials, or refused with the reason."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.trials.trials import Trials
from autotransfer.wording import counted

SHAPE = "trials × channels × samples"


def checked_trials(
    X: Any,
    y: Any = None,
    subject: Any = None,
    session: Any = None,
    sfreq: Any = None,
    ch_names: Any = None,
    *,
    source: str,
    one_trial: bool = False,
    task: str | None = None,
) -> Trials:
    """With `one_trial`, a channels × samples array is a single trial. X is not copied if it is float32 already."""
    return described(
        checked_signal(X, source, one_trial), y, subject, session, sfreq, ch_names, source=source, task=task
    )


def described(
    X: np.ndarray,
    y: Any = None,
    subject: Any = None,
    session: Any = None,
    sfreq: Any = None,
    ch_names: Any = None,
    *,
    source: str,
    task: str | None = None,
) -> Trials:
    """As `checked_trials`, for a signal that is checked elsewhere. Only its shape is looked at."""
    return Trials(
        X,
        y=checked_target(y, X, source, task),
        subject=checked_names(subject, "subject", X, source, shared=True),
        session=checked_names(session, "session", X, source, shared=True),
        sfreq=checked_rate(sfreq, source),
        ch_names=checked_channel_names(ch_names, X.shape[1], source),
        source=source,
    )


def checked_target(y: Any, X: np.ndarray, source: str, task: str | None) -> np.ndarray | None:
    """Classes as `checked_names` gives them. What may be continuous can also have gaps, and several outputs."""
    if y is None or task == "classification":
        return checked_names(y, "y", X, source)
    try:
        values = np.asarray(y)
    except ValueError:
        return checked_names(y, "y", X, source)
    is_float = values.dtype.kind == "f" and values.size > 0
    if task is None and not (is_float and (np.isnan(values).all() or not is_whole(values) or np.isinf(values).any())):
        return checked_names(y, "y", X, source)
    values = values.squeeze() if values.size > 1 else values.ravel()
    values = values[None] if len(X) == 1 and values.size > 1 else values
    if values.ndim == 2 and len(values) != len(X):
        values = values.T
    if values.ndim > 2 or len(values) != len(X):
        raise InputError(
            f"{source}: X has {counted(len(X), 'trial')} and y has the shape {np.shape(y)}. Give a value a trial, or "
            "trials × outputs."
        )
    return as_column(values)


def with_columns(trials: Trials, table: Mapping[Any, Any]) -> Trials:
    """The trials with more columns, each of a value a trial. Those called `onset` and `file` become their own."""
    columns = {str(name): as_column(column) for name, column in table.items() if name not in ("subject", "session")}
    if not columns:
        return trials
    own: dict[str, Any] = {}
    onset, file = columns.pop("onset", None), columns.pop("file", None)
    if onset is not None and onset.dtype.kind in "fi" and np.isfinite(onset).all():
        own["onset"] = onset.astype(np.float64)
    elif onset is not None:
        own["warnings"] = (
            *trials.warnings,
            f"The onset in {trials.source} was left out, as it is not a number for every trial.",
        )
    if file is not None:
        own["file"] = file.astype(str)
    return replace(trials, columns=trials.columns | columns, **own)


def is_whole(values: np.ndarray) -> bool:
    """Whether all finite values are whole numbers."""
    return bool((values[np.isfinite(values)] % 1 == 0).all())


def as_column(values: Any) -> np.ndarray:
    """Values as a column of the table holds them: integers, floats with NaN for the missing, or text with ""."""
    column = _decoded(np.asarray(values))
    if column.dtype.kind in "OT":
        cells = [None if _is_missing(cell) else cell for cell in column.ravel().tolist()]
        gap = np.nan if all(cell is None or isinstance(cell, Real) for cell in cells) else ""
        cells = [gap if cell is None else str(cell) if gap == "" else cell for cell in cells]
        column = np.array(cells).reshape(column.shape)
    kind = column.dtype.kind
    return column.astype(np.float64 if kind == "f" else np.int64 if kind in "iub" else str)


def checked_rate(sfreq: Any, source: str) -> float | None:
    if sfreq is None:
        return None
    try:
        (rate,) = np.unique(np.asarray(sfreq, float))
    except (TypeError, ValueError):
        rate = np.nan
    if not 0 < rate < np.inf:
        raise InputError(f"{source}: sfreq is {sfreq!s:.40}. It must be one positive number, the sampling rate in Hz.")
    return float(rate)


def checked_channel_names(ch_names: Any, channels: int, source: str) -> tuple[str, ...] | None:
    if ch_names is None:
        return None
    names = tuple(str(name).strip() for name in _decoded(np.asarray(ch_names).ravel()))
    if len(names) != channels:
        raise InputError(
            f"{source}: ch_names has {counted(len(names), 'name')} and X has {counted(channels, 'channel')}. "
            f"X must be {SHAPE}; transpose it if its axes are in another order."
        )
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{source}: {count} channels are called '{name}'. Give each its own name in ch_names.")
    return names


def checked_signal(X: Any, source: str, one_trial: bool = False) -> np.ndarray:
    """X as finite float32 trials."""
    try:
        array = np.asarray(X)
        array = array.astype(np.float32) if array.dtype == object else array
    except (TypeError, ValueError):
        raise InputError(f"{source}: X is not an array of numbers with trials of one size ({SHAPE}).") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{source}: X holds {array.dtype.name} values. It must hold real numbers.")
    array = array[None] if one_trial and array.ndim == 2 else array
    if array.ndim != 3:
        hint = " For one channel, use X[:, None, :]." if array.ndim == 2 else ""
        raise InputError(f"{source}: X has the shape {array.shape}. It needs three dimensions, {SHAPE}.{hint}")
    if not array.size:
        raise InputError(f"{source}: X is empty, with the shape {array.shape} ({SHAPE}).")
    with np.errstate(over="ignore"):
        signal = np.ascontiguousarray(array, np.float32)
    if not (np.isfinite(signal.min()) and np.isfinite(signal.max())):
        broken = [index for index, trial in enumerate(signal) if not np.isfinite(trial).all()]
        channel = np.isfinite(signal[broken[0]]).all(axis=1).argmin()
        raise InputError(
            f"{source}: X has NaN or infinite values in {counted(len(broken), 'trial')}, first in trial {broken[0]}, "
            f"channel {channel} (counting from 0). Remove those trials or fill the gaps."
        )
    return signal


def checked_names(values: Any, key: str, X: np.ndarray, source: str, shared: bool = False) -> np.ndarray | None:
    """One label, subject or session a trial, as integers or text. A `shared` single value stands for every trial."""
    if values is None:
        return None
    try:
        names = np.asarray(values)
    except ValueError:
        raise InputError(f"{source}: {key} must hold one name or number a trial.") from None
    if shared and names.ndim == 0:
        names = np.repeat(names, len(X))
    if sum(length > 1 for length in names.shape) > 1:
        hint = (
            " For one-hot labels, use y.argmax(axis=1); for several outputs, pass --task regression."
            if key == "y"
            else ""
        )
        raise InputError(f"{source}: {key} has the shape {names.shape}. It must hold one value a trial.{hint}")
    names = names.ravel()
    if len(names) != len(X):
        hint = " Their lengths must be equal."
        if len(names) in X.shape[1:]:
            hint = f" X must be {SHAPE}: transpose it, or name a file's order with --axes."
        raise InputError(f"{source}: X has {counted(len(X), 'trial')} but {key} has {len(names)} values.{hint}")
    if names.dtype.kind in "OT":
        names = np.array(["" if _is_missing(name) else name for name in names.tolist()])
    names = _decoded(names)
    if names.dtype.kind not in "fiub":
        names = names.astype(str)
    missing = np.char.strip(names) == "" if names.dtype.kind == "U" else ~np.isfinite(names)
    if missing.any():
        raise InputError(
            f"{source}: {key} is empty or NaN for {counted(missing.sum(), 'trial')}, first for trial "
            f"{missing.argmax()} (counting from 0). Fill it in or remove those trials."
            + (" If it holds measurements, --task regression leaves them out." if key == "y" else "")
        )
    # MATLAB and pandas turn integers into floats.
    whole = names.dtype.kind == "f" and (names == names.round()).all() and float(np.abs(names).max()) < 2**53
    return names.astype(np.int64) if whole else names


def _is_missing(name: object) -> bool:
    return name is None or (not isinstance(name, str) and str(name) in ("nan", "<NA>", "NaT"))


def _decoded(names: np.ndarray) -> np.ndarray:
    return np.char.decode(names, "utf-8", "replace") if names.dtype.kind == "S" else names
