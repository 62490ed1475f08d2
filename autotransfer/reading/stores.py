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
from autotransfer.reading.preparation.blocks import prepare
from autotransfer.reading.recording import Block
from autotransfer.reading.settings import Reading, for_model
from autotransfer.trials.lazy import computed, take_rows
from autotransfer.trials.store import MANIFEST, Location, open_store
from autotransfer.trials.trials import Layout, Trials
from autotransfer.trials.units import typical_amplitude, unit_factor
from autotransfer.wording import Notes

# With a model, these say how the store's trials are brought to it.
FOR_A_MODEL = ("missing_channels", "keep_units", "channels")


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
    for key, value in options.items():
        if made.get(key) != json.loads(json.dumps(value, default=str)) and not (layout and key in FOR_A_MODEL):
            raise InputError(
                f"{location.name} is a store, whose trials are cut and labelled already, so {flag(key)} cannot apply. "
                "Leave it out, or give it to autotransfer prepare with another --out."
            )
    if layout is None:
        return trials
    given = Reading.parse({key: options[key] for key in FOR_A_MODEL if key in options}, location.name)
    return _for_model(trials, for_model(layout, given), layout)


def _for_model(trials: Trials, reading: Reading, layout: Layout) -> Trials:
    notes, bare = Notes(), Trials(take_rows(trials.X, slice(1))[:], sfreq=trials.sfreq, ch_names=trials.ch_names)
    band, window = trials.recipe.get("band"), trials.recipe.get("window")
    block = Block(replace(bare, source=trials.source), window and window[0], passband=tuple(band or (0, np.inf)))
    part = prepare(block, reading, layout, notes)
    assert part is not None
    factor = 1.0
    if layout.amplitude and not reading.keep_units:
        factor = unit_factor(typical_amplitude(trials.X), layout.amplitude)
    if factor != 1:
        notes.add(f"Multiplied by {factor:g}, for being in other units (V, mV, µV); --keep-units prevents that.")
    X: Any = trials.X
    if factor != 1 or reading.fills or not np.array_equal(part.trials.X, bare.X) or bare.ch_names != layout.ch_names:
        X = computed(X, partial(_brought, block, reading, layout, factor))
    warnings = (*trials.warnings, *notes.sentences())
    form = {"sfreq": layout.sfreq, "ch_names": layout.ch_names, "recipe": layout.recipe}
    return replace(trials, X=X, warnings=warnings, **form)  # type: ignore[arg-type]


def _brought(block: Block, reading: Reading, layout: Layout, factor: float, X: np.ndarray, _: np.ndarray) -> np.ndarray:
    part = prepare(replace(block, trials=replace(block.trials, X=X)), reading, layout, Notes())
    assert part is not None
    return part.trials.X * np.float32(factor)
