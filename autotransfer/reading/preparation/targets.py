"""What is to be predicted: the files' own labels or what --target names, as classes or as continuous values."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from autotransfer.errors import InputError, nearest
from autotransfer.reading.preparation import table
from autotransfer.reading.settings import ReadingOptions
from autotransfer.trials.trials import TARGET, Layout, Trials
from autotransfer.trials.validation import is_whole
from autotransfer.wording import Notes, counted, listed

CLASS = "class"
"""The column that keeps the files' own labels when --target replaces them."""
# More different numbers than this look like measurements, and fewer than that like classes.
MANY_VALUES, FEW_VALUES = 20, 8
NO_VALUE = "Left out {trials} with no value of %s"


def without_missing(trials: Trials, reading: ReadingOptions, notes: Notes) -> Trials:
    """One file's trials, without those whose target is missing."""
    values = _values(trials, reading)
    if not values and not reading.target:
        return trials
    missing = np.full(len(trials), not values)
    for column in values.values():
        if reading.target or reading.task == "regression" or column.dtype.kind == "f":
            missing |= _is_missing(column, reading)
    notes.count(NO_VALUE % listed(reading.target or ["y"], 3), trials.source, int(missing.sum()))
    return trials.take(~missing) if missing.any() else trials


def with_known_target(trials: Trials) -> Trials:
    """Trials that were read for a model, without those whose target is missing. A warning counts them."""
    if trials.y is None:
        return trials
    missing = np.isnan(trials.y) if trials.y.dtype.kind == "f" else trials.y.astype(str) == ""
    missing = missing.reshape(len(trials), -1).any(axis=1)
    if missing.all():
        raise InputError(f"{trials.source} has no trial whose target is known.")
    if not missing.any():
        return trials
    said = f"Left out {counted(missing.sum(), 'trial')} with no value of the target."
    return replace(trials.take(~missing), warnings=(*trials.warnings, said))


def check_named(reading: ReadingOptions, offered: Collection[str], source: str) -> None:
    """Refuse a --target that is none of the columns, arrays and channels that the files `offered`."""
    for wanted in reading.target:
        if not table.named(wanted, offered) and wanted not in ("y", TARGET, CLASS):
            way_out = nearest(wanted, offered) if len(offered) <= 40 else f"It has {listed(offered, 40)}."
            raise InputError(
                f"{source} has no column, array or channel '{wanted}' for --target. "
                f"{way_out if offered else 'It has only its labels.'}"
            )


def with_target(trials: Trials, reading: ReadingOptions, layout: Layout | None) -> Trials:
    """All the trials with `y`, `task` and `outputs` settled. A model's recipe knows its task."""
    values, task = _values(trials, reading), reading.task or ("classification" if layout else None)
    if not values:
        return replace(trials, y=None, task=task or "classification")
    columns = {name: column for name, column in trials.columns.items() if name not in values}
    is_own = not reading.target or (
        trials.y is not None and any(np.may_share_memory(trials.y, own) for own in values.values())
    )
    if not is_own and trials.y is not None and trials.y.ndim == 1:
        columns.setdefault("y" if trials.y.dtype.kind == "f" else CLASS, trials.y)
    # Labels that are text stay classes, however they are spelt: the rate 8.57 in a file's name is one.
    if task is None and (len(values) > 1 or any(_is_measured(column, not is_own) for column in values.values())):
        task = "regression"
    if task == "regression":
        y = np.column_stack([_numbers(column, name, trials) for name, column in values.items()])
        outputs = None if is_own else tuple(values)
        said = tuple(_doubt_regression(y)) if reading.task is None else ()
        y = y[:, 0] if y.shape[1] == 1 else y
        return replace(trials, y=y, task=task, outputs=outputs, columns=columns, warnings=trials.warnings + said)
    if len(values) > 1:
        raise InputError(f"Classes come from one column, and there are {listed(values)}. Name one with --target.")
    ((name, column),) = values.items()
    if column.dtype.kind == "f" and np.isinf(column).any():
        _numbers(column, name, trials)
    trials = replace(trials, y=column if is_own else table.as_names(column), columns=columns)
    if not is_own and task is None and (doubt := looks_measured(trials)):
        raise InputError(f"--target {name}: {doubt}")
    return trials


def looks_measured(trials: Trials) -> str:
    """A sentence that says so if the classes are many whole numbers, such as ages; or else nothing."""
    assert trials.y is not None
    classes = np.unique(trials.y).astype(str)
    if table.first_text(classes) is not None:
        return ""
    is_many = len(classes) > MANY_VALUES
    if trials.subject is not None and len(classes) > FEW_VALUES:
        people = len(np.unique(trials.subject))
        is_many |= len(set(zip(trials.subject.tolist(), trials.y.tolist(), strict=True))) == people < 3 * len(classes)
    if not is_many:
        return ""
    return (
        f"{len(classes)} different numbers would each be a class. If they are measurements, such as ages or scores, "
        "pass --task regression; --task classification confirms the classes."
    )


def _values(trials: Trials, reading: ReadingOptions) -> dict[str, np.ndarray]:
    """The target's columns by name, or none if one of them is not there."""
    own: dict[str, np.ndarray] = {}
    if trials.y is not None:
        own = {"y": trials.y} if trials.y.ndim == 1 else {f"y{at + 1}": y for at, y in enumerate(trials.y.T)}
    values: dict[str, np.ndarray] = {}
    for wanted in reading.target:
        known = trials.described
        found = {name: known[name] for name in table.named(wanted, known)}
        if not found and wanted in ("y", TARGET, CLASS):
            found = own
        if not found:
            return {}
        values |= found
    return values or own


def _is_missing(column: np.ndarray, reading: ReadingOptions) -> np.ndarray:
    missing = table.is_missing(column)
    if column.dtype.kind in "OU" and reading.task != "classification":
        cells = np.char.lower(np.char.strip(column.astype(str)))
        # NA is a missing number, but it may be a class among words.
        if reading.task or table.first_text(np.unique(cells)) is None:
            missing |= np.isin(cells, list(table.NO_NUMBER))
    return missing


def _is_measured(column: np.ndarray, may_be_text: bool) -> bool:
    """Whether a column holds numbers that are not whole. A few words among those do not make them classes."""
    if column.dtype.kind == "U":
        distinct = np.unique(column)
        values = (
            table.numbers(distinct) if any(table.NUMBER.fullmatch(cell) for cell in distinct.tolist()) else distinct[:0]
        )
        if not len(values) or np.isfinite(values).mean() < 0.5 or not (may_be_text or len(distinct) > MANY_VALUES):
            return False
        return not is_whole(values) or (may_be_text and len(distinct) > MANY_VALUES and bool(np.isnan(values).any()))
    return column.dtype.kind == "f" and (not is_whole(column) or bool(np.isinf(column).any()))


def _numbers(column: np.ndarray, name: str, trials: Trials) -> np.ndarray:
    """The column as floats. Text and infinities are refused, with their place."""

    def place(row: int) -> str:
        where = [f"{key} {own[row]}" for key in ("file", "subject") if (own := getattr(trials, key)) is not None]
        return ", ".join([f"trial {row}", *where])

    values = column
    if column.dtype.kind == "U":
        distinct, index = np.unique(column, return_inverse=True)
        values = table.numbers(distinct)[index]
        wrong = np.isnan(values) & ~np.isin(np.char.lower(np.char.strip(column)), list(table.NO_NUMBER))
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"{trials.source}: the target {name} holds the text '{column[row]:.40}' ({place(row)}), where "
                "regression needs a number. Correct it or leave it empty; for classes, pass --task classification."
            )
    if np.isinf(values).any():
        raise InputError(
            f"{trials.source}: the target {name} is infinite in {counted(np.isinf(values).sum(), 'trial')}, first in "
            f"{place(int(np.isinf(values).argmax()))}. Correct it, or make it NaN to leave those trials out."
        )
    return values.astype(np.float64)


def _doubt_regression(y: np.ndarray) -> Iterator[str]:
    distinct = np.unique(y)
    if y.shape[1] == 1 and 1 < len(distinct) <= FEW_VALUES and len(y) > 2 * len(distinct):
        yield (
            f"The target has only the values {listed((f'{value:g}' for value in distinct), FEW_VALUES)}, and was taken "
            "as continuous because they are not whole. If they are classes, pass --task classification."
        )
