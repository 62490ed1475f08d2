"""Labelled windows of signal, and what a model remembers of their form."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

PER_TRIAL = ("y", "subject", "session", "file", "onset", "amplitude")


@dataclass(frozen=True)
class Layout:
    """The form of the trials that a model was trained on, and so of those it accepts. Stored as JSON."""

    channels: int
    samples: int
    sfreq: float | None = None
    ch_names: tuple[str, ...] | None = None
    recipe: dict[str, Any] = field(default_factory=dict)
    amplitude: float | None = None
    """That of the median training trial, by which data in other units is recognised."""


@dataclass(frozen=True)
class Trials:
    """X is (trials, channels, samples) in float32. Every other array has one entry a trial, in the user's own names."""

    X: np.ndarray
    y: np.ndarray | None = None
    subject: np.ndarray | None = None
    session: np.ndarray | None = None
    sfreq: float | None = None
    ch_names: tuple[str, ...] | None = None
    file: np.ndarray | None = None
    """For trials cut from recordings: the recording's name."""
    onset: np.ndarray | None = None
    """For trials cut from recordings: seconds from the recording's start."""
    recipe: dict[str, Any] = field(default_factory=dict)
    """How recordings were cut into these trials, as JSON, so that `predict` can do the same."""
    warnings: tuple[str, ...] = ()
    source: str = "the data"
    """What messages call these trials."""
    amplitude: np.ndarray | None = None
    """Each trial's size as it was read, which alignment leaves as it is. Set by `check_for_training`."""

    def __len__(self) -> int:
        return len(self.X)

    @property
    def layout(self) -> Layout:
        amplitude = None if self.amplitude is None else float(np.median(self.amplitude))
        return Layout(self.X.shape[1], self.X.shape[2], self.sfreq, self.ch_names, self.recipe, amplitude)

    def take(self, rows: np.ndarray) -> Self:
        columns = {name: getattr(self, name)[rows] for name in PER_TRIAL if getattr(self, name) is not None}
        return replace(self, X=self.X[rows], **columns)

    def fingerprints(self) -> dict[str, str]:
        """A digest of each part, so that a difference between two data sets can be named."""
        parts = {"labels": self.y, "subjects": self.subject, "sessions": self.session}
        digests = {"signals": hashlib.sha256(np.ascontiguousarray(self.X).data)}
        for name, values in parts.items():
            digests[name] = hashlib.sha256(json.dumps(None if values is None else values.tolist()).encode())
        return {name: digest.hexdigest()[:16] for name, digest in digests.items()}
