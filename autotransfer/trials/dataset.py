"""Trials with their labels and subjects turned into indices: what a worker gets."""

import uuid
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from autotransfer.trials.lazy import pieces
from autotransfer.trials.tasks import Task, task_of
from autotransfer.trials.trials import Signal, Trials
from autotransfer.trials.wild import is_wild

ASSUMED_SFREQ = 128.0
NO_RATE = f"The data give no sampling rate, so {ASSUMED_SFREQ:g} Hz is assumed for filters and bands. Add sfreq."


@dataclass(frozen=True)
class Dataset:
    """`target` is as the `task` encodes it. `subject` indexes `subjects`, the units that are scored apart.

    `session` numbers the (subject, session) pairs. `X` may be a lazy array over a trial store, so take rows of it.
    """

    X: np.ndarray
    target: np.ndarray
    subject: np.ndarray
    session: np.ndarray
    power: np.ndarray
    """Each trial's variance over time, averaged over channels."""
    task: Task
    subjects: np.ndarray
    signal: Signal
    ch_names: tuple[str, ...] | None = None
    has_rate: bool = True
    """Whether the data gave a sampling rate. If not, `signal` holds `ASSUMED_SFREQ`."""
    has_sessions: bool = True
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    """Every column of the table but the target."""
    nuisance: tuple[str, ...] = ()
    """The names of the columns to censor."""
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Tells one data set from another in a worker's cache."""

    @classmethod
    def of(cls, trials: Trials, nuisance: tuple[str, ...] = ()) -> Self:
        assert trials.y is not None and trials.subject is not None
        task = task_of(trials)
        subjects, subject = np.unique(trials.subject, return_inverse=True)
        session = subject
        if trials.session is not None:
            visit = np.unique(trials.session, return_inverse=True)[1]
            session = np.unique(subject * (visit.max() + 1) + visit, return_inverse=True)[1]
        power = getattr(trials.X, "power", None)  # a trial store has it, so that no signal need be read
        if power is None:
            power = np.concatenate([part.var(axis=-1, dtype=np.float64).mean(axis=-1) for part in pieces(trials.X)])
        signal = Signal(trials.X.shape[1], trials.X.shape[2], trials.sfreq or ASSUMED_SFREQ)
        known = trials.ch_names, trials.sfreq is not None, trials.session is not None
        target = task.encode(trials.y)
        return cls(
            trials.X, target, subject, session, power, task, subjects, signal, *known, trials.described, nuisance
        )

    @cached_property
    def classes(self) -> np.ndarray:
        """The task's outputs: its classes, or the names of its values."""
        return np.array(self.task.outputs)

    @cached_property
    def wild(self) -> np.ndarray:
        """Which trials are so large that they would set every scale and statistic by themselves."""
        return is_wild(self.power)

    def training_rows(self, subjects: tuple[int, ...]) -> np.ndarray:
        """The subjects' trials without the wild ones, which are scored but never trained on."""
        rows = self.rows_of(subjects)
        return rows if self.wild[rows].all() else rows[~self.wild[rows]]

    def class_shares(self, subjects: tuple[int, ...]) -> list[float] | None:
        """How often each class occurs in the subjects' trials. One trial of each is added, so that none is 0."""
        if not self.task.has_classes:
            return None
        counts = np.bincount(self.target[self.rows_of(subjects)], minlength=len(self.classes)) + 1
        return list((counts / counts.sum()).tolist())

    def rows_of(self, subjects: tuple[int, ...]) -> np.ndarray:
        return np.flatnonzero(np.isin(self.subject, subjects))
