"""What the ledger holds, as plain values."""

from dataclasses import dataclass
from typing import Any

Key = tuple[str, str, int, int]
"""Stage, config id, fold and seed."""

Scores = dict[str, dict[str, float]]
"""Split (`validation` or `test`), then subject, then balanced accuracy."""


@dataclass(frozen=True)
class Record:
    """A finished fit. `number` grows in the order of arrival. `training.fit.Outcome` explains metrics and curves."""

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
class Search:
    """One search.

    settings: `space` (resolved), `space_name`, `seed`, `folds`, `holdout`, `align` and `time`. From format 2 also
        `format`, and `space_digest`, that of the space before any option changed it.
    data: `source`, `fingerprints`, `layout`, `trials`, `classes`, `subjects`, `warnings`, `folds` (each with `train`,
        `validation` and `test`, indices into `subjects`), and each trial's `label` and `subject` index. Only the
        fingerprints and warnings cover held-out subjects.
    state: `running`, `finished`, `interrupted` or `failed`.
    holdout: the saved model's balanced accuracy on each held-out subject.
    """

    id: str
    name: str
    started: float
    settings: dict[str, Any]
    data: dict[str, Any]
    versions: dict[str, str]
    state: str = "running"
    error: str | None = None
    wall_seconds: float = 0.0
    workers: int = 0
    holdout: dict[str, float] | None = None

    @property
    def format(self) -> int:
        """That of the release which began it. A resumed search keeps it."""
        return int(self.settings.get("format", 1))

    @property
    def title(self) -> str:
        """Its name where several searches meet: as an MLflow experiment and as an Optuna study."""
        return f"{self.name}-{self.id[:8]}"
