"""What a user asks of a search."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Services:
    """Where the work runs and is recorded. None of it changes a result, so it may differ when a search resumes."""

    workers: int | None = None
    gpus_per_trial: float | None = None
    address: str | None = None
    storage: str | None = field(default=None, repr=False)
    optuna_storage: str | None = field(default=None, repr=False)
    tracking_uri: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Request:
    """`changes` are the `--set` values. `time` is in seconds, `memory` in bytes and `max_latency` in milliseconds."""

    out: Path
    space: str = "default"
    changes: dict[str, Any] = field(default_factory=dict)
    trials: int | None = None
    epochs: int | None = None
    folds: int | None = None
    time: float | None = None
    seed: int = 0
    holdout: tuple[str, ...] = ()
    align: bool = False
    services: Services = field(default_factory=Services)
    nuisance: tuple[str, ...] = ()
    split_by: str | None = None
    item: str | None = None
    choice: str | None = None
    memory: int | None = None
    max_latency: float | None = None
    warm_start: Path | None = None
    """An earlier run, whose best configs are tried first."""
    candidates: tuple[str, ...] | None = None
    """The names of the user's registered candidates that take part. None stands for all."""

    @property
    def columns(self) -> list[str]:
        """The columns of the table that it gives a role."""
        return [name for name in (*self.nuisance, self.split_by, self.item, self.choice) if name]
