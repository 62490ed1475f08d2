"""Trials from what Python users hold: arrays, MNE Epochs, or MOABB's (X, y, metadata)."""

from dataclasses import replace
from typing import Any

from autotransfer.data.trials import Layout, Trials
from autotransfer.data.validation import checked_trials
from autotransfer.errors import InputError


def as_trials(
    X: Any, y: Any = None, groups: Any = None, *, sfreq: float | None = None, layout: Layout | None = None
) -> Trials:
    trials = checked_trials(X, y, groups, sfreq=sfreq, source="X", one_trial=layout is not None)
    if layout and trials.X.shape[1:] != (layout.channels, layout.samples):
        raise InputError(
            f"X is {trials.X.shape}; the model takes {layout.channels} channels × {layout.samples} samples."
        )
    return replace(trials, sfreq=layout.sfreq) if layout else trials
