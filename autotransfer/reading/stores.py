"""A trial store as DATA."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.flags import flag
from autotransfer.reading.preparation import targets
from autotransfer.reading.preparation.blocks import prepare
from autotransfer.reading.preparation.steps import on_trials
from autotransfer.reading.recording import Block
from autotransfer.reading.settings import ReadingOptions, for_model, reading_options
from autotransfer.trials.lazy import computed
from autotransfer.trials.sampling import evenly_spaced
from autotransfer.trials.store import MANIFEST, Location, open_store
from autotransfer.trials.trials import Layout, Trials
from autotransfer.trials.units import typical_amplitude, unit_factor
from autotransfer.wording import Notes

# The flags that a store takes. `limit` only names the filter of a search that an earlier release began.
FOR_THE_TABLE = ("target", "task", "columns", "limit")
# With a model, these say how the store's trials are brought to it.
FOR_A_MODEL = ("missing_channels", "keep_units", "channels")
STEPS = ("scale", "reference", "notch", "band", "baseline")
SAMPLED_TRIALS = 32


def is_store(source: str | os.PathLike[str]) -> bool:
    """Whether `source` is a trial store, finished or not. Any URI is taken for one."""
    if "://" in os.fspath(source):
        return True
    return os.path.isfile(Path(source).expanduser() / MANIFEST) and Location(source).manifest() is not None


def read_store(source: str | os.PathLike[str], options: Mapping[str, Any], layout: Layout | None = None) -> Trials:
    """The store's trials, with a lazy signal. With a model's `layout` they take its form as they are read."""
    location = Location(source)
    trials = open_store(location)
    made = (location.manifest() or {}).get("prepared", {}).get("options", {})
    usable = FOR_THE_TABLE + (FOR_A_MODEL if layout else ())
    for key, value in options.items():
        if value and key not in usable and made.get(key) != json.loads(json.dumps(value, default=str)):
            raise InputError(
                f"{location.name} is a store, whose trials are cut already, so {flag(key)} cannot apply. Leave it "
                "out, or give it to autotransfer prepare with another --out."
            )
    reading = ReadingOptions.parse(
        {key: options[key] for key in usable if key in options and key != "limit"}, location.name
    )
    own = ReadingOptions.parse(reading_options(trials.recipe), location.name)
    if layout:
        given, reading = reading, for_model(layout, reading)
        if given.target and given.target != own.target:
            targets.check_named(reading, trials.described, location.name)
    trials = _with_target(trials, reading, own, layout)
    return _for_model(trials, reading, own, layout) if layout else trials


def _with_target(trials: Trials, reading: ReadingOptions, own: ReadingOptions, layout: Layout | None) -> Trials:
    """The trials with another column as their target, or under another task, if that is asked for."""
    if reading.target in (None, (), own.target):
        if reading.task in (None, trials.task):
            return trials
        reading = reading.model_copy(update={"target": ()})
    elif layout is None:
        targets.check_named(reading, trials.described, trials.source)
    notes = Notes()
    trials = replace(trials, outputs=None)
    trials = targets.with_target(trials if layout else targets.without_missing(trials, reading, notes), reading, layout)
    chosen = {"task": trials.task} | ({"target": list(reading.target)} if reading.target else {})
    return replace(trials, recipe=trials.recipe | chosen, warnings=(*trials.warnings, *notes.sentences()))


def _for_model(trials: Trials, reading: ReadingOptions, own: ReadingOptions, layout: Layout) -> Trials:
    """The model's preparation is applied, but for the steps that the store has had."""
    notes = Notes()
    for step in STEPS:
        if getattr(own, step) and getattr(own, step) != getattr(reading, step):
            notes.add(f"The store was made with another {flag(step)} than the model's trials, which cannot be undone.")
    done = {step: getattr(ReadingOptions(), step) for step in STEPS if getattr(own, step) == getattr(reading, step)}
    reading = reading.model_copy(update=done | {"target": (), "events": None})
    first = Trials(trials.X[:1], sfreq=trials.sfreq, ch_names=trials.ch_names, source=trials.source)
    block = Block(first, own.window and own.window[0])
    brought, factor = _brought(block, reading, layout, notes, 1, first.X), 1.0
    if layout.amplitude and not reading.keep_units:
        sample = trials.X[evenly_spaced(len(trials), SAMPLED_TRIALS)]
        factor = unit_factor(typical_amplitude(_brought(block, reading, layout, Notes(), 1, sample)), layout.amplitude)
    if factor != 1:
        notes.add(f"Multiplied by {factor:g}, for being in other units (V, mV, µV); --keep-units prevents that.")
    X: Any = trials.X
    if factor != 1 or reading.fills or not np.array_equal(brought, first.X) or first.ch_names != layout.ch_names:
        X = computed(X, partial(_brought, block, reading, layout, Notes(), factor))
    warnings = (*trials.warnings, *notes.sentences())
    return replace(trials, X=X, warnings=warnings, sfreq=layout.sfreq, ch_names=layout.ch_names, recipe=layout.recipe)


def _brought(
    block: Block, reading: ReadingOptions, layout: Layout, notes: Notes, factor: float, X: np.ndarray, *_: np.ndarray
) -> np.ndarray:
    part = prepare(replace(block, trials=replace(block.trials, X=X)), reading, layout, notes)
    assert part is not None
    return on_trials(part.trials.X * np.float32(factor), reading, layout.sfreq, block.start)
