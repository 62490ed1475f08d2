"""Trials from what Python users hold: arrays, MNE Epochs, or MOABB's (X, y, metadata)."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.preparation.blocks import prepare
from autotransfer.reading.preparation.joining import join
from autotransfer.reading.preparation.steps import is_rejected, on_trials
from autotransfer.reading.preparation.targets import with_target
from autotransfer.reading.readers.common.epochs import from_epochs
from autotransfer.reading.recording import Block
from autotransfer.reading.settings import ReadingOptions, for_model
from autotransfer.trials.filters import same_rate
from autotransfer.trials.trials import Layout, Trials
from autotransfer.trials.units import typical_amplitude, unit_factor
from autotransfer.trials.validation import checked_names, checked_rate, checked_target, checked_trials, with_columns
from autotransfer.wording import Notes, counted


def as_trials(
    X: Any,
    y: Any = None,
    groups: Any = None,
    *,
    sfreq: float | None = None,
    layout: Layout | None = None,
    task: str | None = None,
) -> Trials:
    """With `layout`, the trials are brought to the form that a model takes, or refused.

    `task` says what `y` holds. By default that is the model's task, or else classes.
    """
    if isinstance(X, Trials):
        return X
    if isinstance(X, str | PathLike):
        raise InputError(f"X is the path {X}. Pass an array or MNE Epochs; autotransfer.read reads files.")
    if isinstance(X, tuple) and len(X) == 3 and hasattr(X[2], "columns"):
        X, y, groups = X[0], X[1] if y is None else y, X[2] if groups is None else groups
    task = task or (layout.recipe.get("task") if layout else None) or "classification"
    outputs = tuple(map(str, y.columns)) if hasattr(y, "columns") and task == "regression" else None
    session, table = None, {}
    if hasattr(groups, "columns"):
        if "subject" not in groups.columns:
            raise InputError(f"The metadata has no column 'subject', only {', '.join(map(str, groups.columns))}.")
        groups, session, table = groups["subject"], groups.get("session"), dict(groups.items())
    pieces = X if isinstance(X, list | tuple) and len(X) else [X]
    if all(hasattr(piece, "event_id") for piece in pieces):
        trials = _from_epochs(pieces, {"y": y, "subject": groups, "session": session}, sfreq, layout, task)
    elif hasattr(pieces[0], "annotations"):
        raise InputError("X is a continuous recording. Cut it into mne.Epochs, or give its file to autotransfer.read.")
    else:
        trials = checked_trials(X, y, groups, session, sfreq, source="the input", one_trial=bool(layout), task=task)
        trials = trials if layout is None else _for_model(trials, layout)
    trials = with_columns(trials, {name: column for name, column in table.items() if len(column) == len(trials)})
    if task == "regression":
        trials = with_target(trials, ReadingOptions(task="regression"), layout)
        trials = replace(trials, outputs=outputs or trials.outputs)
    return trials


def _from_epochs(
    pieces: Sequence[Any], columns: dict[str, Any], sfreq: float | None, layout: Layout | None, task: str
) -> Trials:
    reading, notes = for_model(layout, ReadingOptions()) if layout else ReadingOptions(), Notes()
    reading = reading.model_copy(update={"reject": None})  # the caller gets a row for every epoch
    if task == "regression" and not reading.target:  # the events' names are no values
        reading = reading.model_copy(update={"task": None})
    names = [f"Epochs {index}" for index in range(len(pieces))] if len(pieces) > 1 else ["the Epochs"]
    # scikit-learn's splitters turn one Epochs into a list of single trials, which are not a person each.
    is_split = all(len(piece.events) == 1 for piece in pieces)
    parts = []
    for index, (piece, name) in enumerate(zip(pieces, names, strict=True)):
        block = from_epochs(piece, name)
        if block.trials.subject is None:
            subject = np.full(len(block.trials), 0 if is_split else index)
            block = replace(block, trials=replace(block.trials, subject=subject))
        parts.append(prepare(block, reading, layout, notes))
    lengths = [len(piece) for piece in pieces]
    trials = join(list(filter(None, parts)), reading, layout, notes, "the Epochs")
    if task == "regression" and not reading.target:
        trials = replace(trials, y=None)
    stated = checked_rate(sfreq, "the Epochs")
    if layout is None and stated and trials.sfreq and not same_rate(stated, trials.sfreq):
        raise InputError(f"sfreq is {stated:g}, but the Epochs are sampled at {trials.sfreq:g} Hz. Leave sfreq out.")
    for key, values in columns.items():
        if values is None:
            continue
        if np.iterable(values) and not isinstance(values, str) and len(list(values)) == len(pieces) != len(trials):
            each = zip(values, lengths, strict=True)
            values = np.concatenate([value if np.ndim(value) else np.repeat(value, length) for value, length in each])
        if key == "y":
            trials = replace(trials, y=checked_target(values, trials.X, trials.source, task))
        else:
            given: dict[str, Any] = {key: checked_names(values, key, trials.X, trials.source, shared=True)}
            trials = replace(trials, **given)
    return trials


def _for_model(trials: Trials, layout: Layout) -> Trials:
    """An array gets the preprocessing that the model's arrays got. One cut from recordings must come prepared."""
    notes, recipe = Notes(), layout.recipe
    as_given = recipe.get("given_shape") == list(trials.X.shape[1:])
    if as_given or trials.X.shape[1:] != (layout.channels, layout.samples):
        # Without a recipe there is nothing to do but explain what does not fit.
        form = layout if as_given else replace(layout, recipe={})
        reading = for_model(form, ReadingOptions())
        if part := prepare(Block(trials), reading, form, notes):
            trials = replace(part.trials, X=on_trials(part.trials.X, reading, layout.sfreq, recipe.get("given_start")))
    factor = unit_factor(typical_amplitude(trials.X), layout.amplitude)
    if factor != 1:
        notes.add(f"X seems to be in other units than the training data. If so, multiply it by {factor:g}.")
    if recipe.get("reject") and (count := is_rejected(trials.X, ReadingOptions(reject=recipe["reject"])).sum()):
        notes.add(f"Training would have rejected {counted(count, 'trial')} as too large from peak to peak.")
    return replace(trials, sfreq=layout.sfreq, ch_names=layout.ch_names, warnings=notes.sentences())
