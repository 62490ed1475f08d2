"""What the copy of a search needs from MLflow, whether a server or a file holds it."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple, Protocol

# Opens the experiment on its runs, not on the pages for language models.
EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}


class Run(NamedTuple):
    """A run that has not been deleted. Times are milliseconds since 1970."""

    id: str
    status: str
    start: int
    tags: Mapping[str, str]
    has_parameters: bool = False


class Measurement(NamedTuple):
    key: str
    value: float
    time: int
    step: int


class Data(NamedTuple):
    """The data set that a run used, with the fields of MLflow's `Dataset`."""

    name: str
    digest: str
    source_type: str
    source: str
    schema: str
    profile: str


class Experiment(Protocol):
    """One experiment, which opening creates. A deleted one keeps its name and takes no runs, so it is restored."""

    def runs(self, tag: str, value: str, only_running: bool = False) -> list[Run]:
        """List the runs whose `tag` has this value."""

    def start_run(self, name: str, start: int, tags: Mapping[str, str]) -> str:
        """Create a running run, and return its id."""

    def log(self, run: str, measurements: Sequence[Measurement], parameters: Mapping[str, str]) -> None:
        """Add to a run. Exact repeats are dropped."""

    def log_data(self, run: str, data: Data) -> None:
        """Name the data set that a run used. A repeat is dropped."""

    def metrics(self, run: str) -> dict[str, float]:
        """Read the latest value of each of a run's metrics."""

    def set_tag(self, run: str, tag: str, value: str | None) -> None:
        """Set a tag or, with None, remove one that is there."""

    def set_status(self, run: str, status: str, end: int | None = None) -> None:
        """Change a run's status and, if given, its end."""

    def delete_run(self, run: str) -> None:
        """Mark a run as deleted."""

    def artifacts(self, run: str) -> AbstractContextManager[Path]:
        """Give a folder whose files are the run's artifacts once the block has ended."""
