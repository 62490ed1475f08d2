"""What the ledger holds, as plain values."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from autotransfer.store.formats import CONVENTIONS, Conventions
from autotransfer.trials.folds import Fold
from autotransfer.trials.tasks import TASKS, Task
from autotransfer.trials.trials import Layout

NESTING = "nesting"
"""The stage of the fits that only weigh a member of a stack. They have no scores, and only the driver sees them."""

Key = tuple[str, str, int, int]
"""Stage, config id, fold and seed."""

Scores = dict[str, dict[str, float]]
"""Split (`validation` or `test`), then subject, then the task's score."""


@dataclass(frozen=True)
class Record:
    """A finished fit. `number` grows in the order of arrival. `candidates.fit.Outcome` explains metrics and curves."""

    number: int
    stage: str
    config: str
    fold: int
    seed: int
    finished: float
    seconds: float
    error: str | None
    scores: Scores
    metrics: dict[str, float]
    curves: dict[str, list[float]]
    has_arrays: bool = True
    """Whether its answers were kept, so that a later stage can use it."""
    has_weights: bool = field(default=False, compare=False)

    @property
    def shortened(self) -> bool:
        """Whether a time budget ended it before its last epoch."""
        return bool(self.metrics.get("shortened"))

    @property
    def key(self) -> Key:
        return self.stage, self.config, self.fold, self.seed


@dataclass(frozen=True)
class Verdict:
    """How a config of the tune stage ended: `complete`, `pruned` or `failed`, with its score at each rung."""

    config: str
    point: dict[str, Any]
    state: str
    history: list[float]


@dataclass(frozen=True)
class Settings:
    """What was asked of a search. `Request` explains most of it."""

    space: dict[str, Any]
    """As the options changed it."""
    space_name: str
    seed: int
    folds: int
    holdout: list[str]
    align: bool
    time: float | None
    format: int = 1
    """That of the release which began the search. A resumed search keeps it."""
    space_digest: str | None = None
    """That of the space before any option changed it."""
    nuisance: list[str] = field(default_factory=list)
    split_by: str | None = None
    item: str | None = None
    choice: str | None = None
    max_latency: float | None = None
    warm_start: str | None = None
    inherited: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """That run's best `configs` and tuned `points`, so that a resume does not need its folder."""
    candidates: list[str] = field(default_factory=list)
    """The ids of the user's own."""

    @property
    def conventions(self) -> Conventions:
        return CONVENTIONS[self.format]

    @property
    def seeds(self) -> range:
        """Those with which the finalists are fitted."""
        return range(self.seed, self.seed + self.space["validate"]["seeds"])

    @property
    def select(self) -> dict[str, Any]:
        """The space's `measure`, `quantile` and `corrupted_weight`."""
        return {"measure": "balanced_accuracy", **self.space["select"]}


@dataclass(frozen=True)
class Description:
    """The data of a search. Only the fingerprints and the warnings cover held-out subjects."""

    source: str
    fingerprints: dict[str, str]
    layout: Layout
    trials: int
    classes: list[Any]
    """The task's outputs."""
    subjects: list[str]
    """The units that are scored apart: people or, under `--split-by`, their parts."""
    warnings: list[str]
    folds: list[Fold]
    task_name: str = "classification"
    band: tuple[float, float] | None = None
    """The frequencies that a model may use. Before format 3 there was no limit."""

    @property
    def task(self) -> Task:
        return TASKS[self.task_name](tuple(self.classes))


@dataclass(frozen=True)
class Table:
    """A row for each searched trial, as in `Dataset`."""

    target: np.ndarray
    subject: np.ndarray
    columns: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Search:
    """One search.

    state: `running`, `finished`, `interrupted` or `failed`.
    holdout: the saved model's score on each held-out subject.
    """

    id: str
    name: str
    started: float
    settings: Settings
    data: Description
    versions: dict[str, str]
    state: str = "running"
    error: str | None = None
    wall_seconds: float = 0.0
    workers: int = 0
    holdout: dict[str, float] | None = None

    @property
    def title(self) -> str:
        """Its name where several searches meet: as an MLflow experiment and as an Optuna study."""
        return f"{self.name}-{self.id[:8]}"
