"""Empty databases with the tables of MLflow and of Optuna, from which a search's own are copied."""

import tempfile
import uuid
from contextlib import chdir, suppress
from functools import cache
from importlib.metadata import version
from importlib.util import cache_from_source
from pathlib import Path

from autotransfer.files import write_atomically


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
