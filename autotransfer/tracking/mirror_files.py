"""The files that the copies in MLflow and Optuna keep in a search's folder, and the empty ones that they start from."""

import json
import shutil
import sqlite3
import tempfile
import uuid
from contextlib import chdir, closing, suppress
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from importlib.util import cache_from_source
from pathlib import Path

from filelock import FileLock

from autotransfer.files import write_atomically, write_json
from autotransfer.request import Services

MLFLOW_DB, OPTUNA_DB, ARTIFACTS, NOTE = "mlflow.db", "optuna.db", "mlflow-artifacts", "mirrors.json"
# Held for a moment, by whoever creates one of these files: a search and `ui` may both be at it.
LOCK = ".mirror-files.lock"


@dataclass(frozen=True)
class Note:
    """Where the search was last mirrored, without passwords, and whether both mirrors hold all of the ledger."""

    tracking_uri: str | None = None
    optuna_storage: str | None = None
    complete: bool = False

    @classmethod
    def of(cls, tracking_uri: str | None, optuna_storage: str | None, complete: bool = False) -> "Note":
        from autotransfer.tracking.addresses import public  # SQLAlchemy would delay the follower's head start

        return cls(tracking_uri and public(tracking_uri), optuna_storage and public(optuna_storage), complete)

    @classmethod
    def read(cls, folder: Path) -> "Note":
        try:
            return cls(**json.loads((folder / NOTE).read_bytes()))
        except (OSError, ValueError, TypeError):
            return cls()

    def write(self, folder: Path) -> None:
        with FileLock(folder / LOCK):
            write_json(folder / NOTE, asdict(self))


def missing_databases(folder: Path, services: Services) -> list[str]:
    """The names of the database files that the folder needs and lacks."""
    servers = {MLFLOW_DB: services.tracking_uri, OPTUNA_DB: services.optuna_storage}
    return [name for name, server in servers.items() if not (server or (folder / name).exists())]


def embedded_url(name: str) -> str:
    """The URL of a database in the current directory. MLflow misreads a whole path if it has escaped characters."""
    return f"sqlite:///{name}"


def create_embedded(name: str) -> str:
    """The URL of the database `name` in the current directory, which appears whole and is never replaced."""
    if not Path(name).exists():
        empty, draft = empty_database(Path(name).stem), Path(f".{name}.partial")
        with FileLock(LOCK):
            if not Path(name).exists():
                # SQLite would apply a deleted database's journal to the new one.
                Path(f"{name}-journal").unlink(missing_ok=True)
                shutil.copyfile(empty, draft)
                draft.replace(name)
    return embedded_url(name)


def artifact_root(folder: Path) -> str:
    return (folder.resolve() / ARTIFACTS).as_uri()


def point_artifacts_here(folder: Path) -> None:
    """Make a moved or copied folder's runs use its own files. MLflow has no call to change the paths that it stores."""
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


@cache
def empty_database(library: str) -> Path:
    """Find or make the file of `mlflow` or `optuna`.

    MLflow's migrations take seconds, so the file is kept for each version, beside Python's compiled files if that
    folder can be written to. A search thus leaves nothing in the user's home.
    """
    kept = kept_file(library)
    if kept.exists():
        return kept
    file = Path(tempfile.mkdtemp(), f"empty-{uuid.uuid4().hex}.db")
    with chdir(file.parent):
        _create_tables(library, f"sqlite:///{file.name}")
    with suppress(OSError):
        kept.parent.mkdir(parents=True, exist_ok=True)
        # Under a name of its own first, since another search may be doing the same.
        write_atomically(kept.with_name(file.name), file.read_bytes())
        kept.with_name(file.name).replace(kept)
    return file


def kept_file(library: str) -> Path:
    """Name the place where `empty_database` keeps the file for the installed version."""
    return Path(cache_from_source(__file__)).with_name(f"empty-{library}-{version(library)}.db")


def _create_tables(library: str, url: str) -> None:
    if library == "mlflow":
        from mlflow import MlflowClient

        MlflowClient(url)
    else:
        from optuna.storages import RDBStorage

        RDBStorage(url)
