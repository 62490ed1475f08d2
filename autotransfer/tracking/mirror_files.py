"""What the mirrors keep in a search's folder."""

import json
import sqlite3
import uuid
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path

from autotransfer.files import write_json

MLFLOW_DB, OPTUNA_DB, ARTIFACTS, NOTE = "mlflow.db", "optuna.db", "mlflow-artifacts", "mirrors.json"


@dataclass(frozen=True)
class Note:
    """Where the search was last mirrored, without passwords, and whether both mirrors hold all of the ledger."""

    tracking_uri: str | None = None
    optuna_storage: str | None = None
    complete: bool = False

    @classmethod
    def read(cls, folder: Path) -> "Note":
        try:
            return cls(**json.loads((folder / NOTE).read_bytes()))
        except (OSError, ValueError, TypeError):
            return cls()

    def write(self, folder: Path) -> None:
        write_json(folder / NOTE, asdict(self))


def embedded_url(name: str) -> str:
    """For a process whose current directory is the folder: MLflow misreads a path with escaped characters."""
    return f"sqlite:///{name}"


def create_embedded(name: str, create_schema: Callable[[str], object]) -> str:
    """The URL of the database `name` in the current directory. Half a schema is useless, so it appears only whole."""
    if not Path(name).exists():
        for leftover in (*Path().glob(f".{name}.*"), *Path().glob(f"{name}-journal")):
            leftover.unlink()
        draft = Path(f".{name}.{uuid.uuid4().hex}")
        create_schema(embedded_url(draft.name))
        draft.replace(name)
    return embedded_url(name)


def artifact_root(folder: Path) -> str:
    return (folder.resolve() / ARTIFACTS).as_uri()


def point_artifacts_here(folder: Path) -> None:
    """MLflow stores absolute paths and has no call to change them. A copied folder would use the original's files."""
    ours = {"root": artifact_root(folder), "pattern": f"file:%/{ARTIFACTS}"}
    stale = "artifact_location LIKE :pattern AND artifact_location != :root"
    with closing(sqlite3.connect(folder / MLFLOW_DB, timeout=60)) as connection, connection:
        if connection.execute(f"SELECT 1 FROM experiments WHERE {stale}", ours).fetchall():
            connection.execute(
                "UPDATE runs SET artifact_uri = :root || '/' || run_uuid || '/artifacts' "
                f"WHERE experiment_id IN (SELECT experiment_id FROM experiments WHERE {stale})",
                ours,
            )
            connection.execute(f"UPDATE experiments SET artifact_location = :root WHERE {stale}", ours)
