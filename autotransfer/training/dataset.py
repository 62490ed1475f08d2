"""Trials with their labels and subjects turned into indices: what a worker gets."""

import uuid
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from autotransfer.data.trials import Trials
from autotransfer.encoders.base import Signal

ASSUMED_SFREQ = 128.0


@dataclass(frozen=True)
class Dataset:
    """`label` indexes `classes` and `subject` indexes `subjects`; `session` numbers the (subject, session) pairs."""

    X: np.ndarray
    label: np.ndarray
    subject: np.ndarray
    session: np.ndarray
    power: np.ndarray
    """Each trial's variance over time, averaged over channels."""
    classes: np.ndarray
    subjects: np.ndarray
    signal: Signal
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
        power = np.array([trial.var(axis=-1, dtype=np.float64).mean() for trial in trials.X])
        signal = Signal(trials.X.shape[1], trials.X.shape[2], trials.sfreq or ASSUMED_SFREQ)
        return cls(trials.X, label, subject, session, power, classes, subjects, signal)

    def rows_of(self, subjects: tuple[int, ...]) -> np.ndarray:
        return np.flatnonzero(np.isin(self.subject, subjects))
