"""Trials with their labels and subjects turned into indices: what a worker gets."""

import uuid
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from autotransfer.errors import InputError
from autotransfer.trials.bands import usable_band
from autotransfer.trials.folds import MIN_FOLDS, Fold, group_folds, label_of_each_person, split_units, subject_folds
from autotransfer.trials.sampling import cells_of, codes_of, even_sample
from autotransfer.trials.tasks import Task, task_of
from autotransfer.trials.trials import Signal, Trials
from autotransfer.trials.wild import is_wild, trial_power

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
    group: np.ndarray | None = None
    """Under `--split-by`: for each subject, the index of the value with which they are held out."""
    warnings: tuple[str, ...] = ()
    """What was assumed or found of the signal's rate and band."""
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Tells one data set from another in a worker's cache."""

    @classmethod
    def of(cls, trials: Trials, nuisance: tuple[str, ...] = (), split_by: str | None = None) -> Self:
        assert trials.y is not None and trials.subject is not None
        task = task_of(trials)
        unit, value = split_units(trials, split_by) if split_by else (trials.subject, None)
        subjects, first, subject = np.unique(unit, return_index=True, return_inverse=True)
        group = None if value is None else codes_of(value[first])
        session = subject if trials.session is None else cells_of(codes_of(trials.session), subject)
        power = getattr(trials.X, "power", None)  # a trial store has it, so that no signal need be read
        sfreq = trials.sfreq or ASSUMED_SFREQ
        band, notes = usable_band(trials, sfreq)
        return cls(
            trials.X,
            task.encode(trials.y),
            subject,
            session,
            trial_power(trials.X) if power is None else power,
            task,
            subjects,
            Signal(trials.X.shape[1], trials.X.shape[2], sfreq, band),
            trials.ch_names,
            has_rate=trials.sfreq is not None,
            has_sessions=trials.session is not None,
            columns=trials.described,
            nuisance=nuisance,
            group=group,
            warnings=(*([] if trials.sfreq else [NO_RATE]), *notes),
        )

    def folds(self, count: int | None, most: int | None, seed: int) -> list[Fold]:
        """`count` folds, or else as many as there are subjects or groups to hold out, up to `most`."""
        units = len(self.subjects) if self.group is None else self.group.max() + 1
        if self.group is not None and count and not MIN_FOLDS <= count <= units and (count, units) != (4, 2):
            raise InputError(f"{count} folds are impossible where --split-by finds {units} values. Leave out --folds.")
        count = count or min(units, most or units)
        if self.group is not None:
            return group_folds(self.group, count, seed)
        own = label_of_each_person(self.target, self.subject)
        return subject_folds(units, count, seed, own if own is None or own.ndim == 1 else own[:, 0])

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

    def sample(self, rows: np.ndarray, most: int, seed: int = 0) -> np.ndarray:
        """The `even_sample` of these rows."""
        return even_sample(rows, self.target, self.subject, most, seed)

    def class_shares(self, subjects: tuple[int, ...]) -> list[float] | None:
        """How often each class occurs in the subjects' trials. One trial of each is added, so that none is 0."""
        if not self.task.has_classes:
            return None
        counts = np.bincount(self.target[self.rows_of(subjects)], minlength=len(self.classes)) + 1
        return list((counts / counts.sum()).tolist())

    def rows_of(self, subjects: tuple[int, ...]) -> np.ndarray:
        return np.flatnonzero(np.isin(self.subject, subjects))
