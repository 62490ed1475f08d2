"""MNE's Epochs as a block of trials."""

from typing import Any

import numpy as np

from autotransfer.data.recording import Block
from autotransfer.data.validation import checked_trials
from autotransfer.errors import InputError


def from_epochs(epochs: Any, source: str) -> Block:
    """Labels are the events' names, or their codes where they have none. Signals are in volts."""
    X = epochs.get_data(copy=False, verbose="error")  # first, as loading may drop epochs
    if not len(X):
        raise InputError(f"{source} holds no epochs: all were dropped. See its drop_log.")
    names = {code: name for name, code in epochs.event_id.items()}
    codes = epochs.events[:, 2]
    named = any(name != str(code) for code, name in names.items())
    y = np.array([names[code] for code in codes]) if named else codes
    metadata = epochs.metadata if hasattr(epochs.metadata, "columns") else {}
    subject, session = metadata.get("subject"), metadata.get("session")
    info = epochs.info
    return Block(
        checked_trials(X, y, subject, session, info["sfreq"], epochs.ch_names, source=source),
        start=float(epochs.tmin),
        kinds=tuple(epochs.get_channel_types()),
        bad_channels=tuple(info["bads"]),
        codes=dict(epochs.event_id),
        passband=(info["highpass"], info["lowpass"]),
    )
