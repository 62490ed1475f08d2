"""Trials with their labels and subjects turned into indices: what a worker gets."""

import uuid
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from autotransfer.errors import InputError
from autotransfer.features.base import Signal
from autotransfer.models.decoders.architecture import Architecture
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.trials import Trials
from autotransfer.trials.wild import is_wild

ASSUMED_SFREQ = 128.0
NO_RATE = f"The data give no sampling rate, so {ASSUMED_SFREQ:g} Hz is assumed for filters and bands. Add sfreq."


@dataclass(frozen=True)
class Dataset:
    """`target` indexes `classes` and `subject` indexes `subjects`; `session` numbers the (subject, session) pairs."""

    X: np.ndarray
    target: np.ndarray
    subject: np.ndarray
    session: np.ndarray
    power: np.ndarray
    """Each trial's variance over time, averaged over channels."""
    classes: np.ndarray
    subjects: np.ndarray
    signal: Signal
    ch_names: tuple[str, ...] | None = None
    has_rate: bool = True
    """Whether the data gave a sampling rate. If not, `signal` holds `ASSUMED_SFREQ`."""
    has_sessions: bool = True
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Tells one data set from another in a worker's cache."""

    @classmethod
    def of(cls, trials: Trials) -> Self:
        assert trials.y is not None and trials.subject is not None
        classes, label = np.unique(trials.y, return_inverse=True)
        subjects, subject = np.unique(trials.subject, return_inverse=True)
        session = subject
        if trials.session is not None:
            visit = np.unique(trials.session, return_inverse=True)[1]
            session = np.unique(subject * (visit.max() + 1) + visit, return_inverse=True)[1]
        parts = np.array_split(trials.X, -(-len(trials) // chunk_trials(trials.X.shape)))
        power = np.concatenate([part.var(axis=-1, dtype=np.float64).mean(axis=-1) for part in parts])
        signal = Signal(trials.X.shape[1], trials.X.shape[2], trials.sfreq or ASSUMED_SFREQ)
        known = trials.ch_names, trials.sfreq is not None, trials.session is not None
        return cls(trials.X, label, subject, session, power, classes, subjects, signal, *known)

    @cached_property
    def wild(self) -> np.ndarray:
        """Which trials are so large that they would set every scale and statistic by themselves."""
        return is_wild(self.power)

    def training_rows(self, subjects: tuple[int, ...]) -> np.ndarray:
        """The subjects' trials without the wild ones, which are scored but never trained on."""
        rows = self.rows_of(subjects)
        return rows if self.wild[rows].all() else rows[~self.wild[rows]]

    def check_suits(self, config: Architecture) -> None:
        """Refuse a config that would quietly mean something else on these data."""
        if config.band and not self.has_rate:
            raise InputError(
                f"The band {list(config.band)} is in Hz, but the data give no sampling rate. Add sfreq, or --sfreq."
            )
        if config.as_dict().get("nuisance") == "session" and not self.has_sessions:
            raise InputError(
                "nuisance is session, but the data name no sessions. Add them, or set nuisance to subject."
            )

    def class_shares(self, subjects: tuple[int, ...]) -> list[float]:
        """How often each class occurs in the subjects' trials. One trial of each is added, so that none is 0."""
        counts = np.bincount(self.target[self.rows_of(subjects)], minlength=len(self.classes)) + 1
        return list((counts / counts.sum()).tolist())

    def rows_of(self, subjects: tuple[int, ...]) -> np.ndarray:
        return np.flatnonzero(np.isin(self.subject, subjects))
