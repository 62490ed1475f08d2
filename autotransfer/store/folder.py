"""A search's folder: its marker file, its lock, and the way to its ledger."""

import json
import os
import shlex
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from autotransfer.errors import InputError, SearchError
from autotransfer.files import write_json
from autotransfer.store.database import Database, sqlite_url, without_password
from autotransfer.store.formats import FORMAT
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Search

STORAGE_VARIABLE = "AUTOTRANSFER_STORAGE"
# In a folder whose search runs, or ran, as a job on a cluster.
TICKET = "job.json"
OUTPUTS = (
    "summary.json",
    "scores.csv",
    "leaderboard.csv",
    "predictions.csv",
    "model",
    "report.html",
    "space.yaml",
    "ledger.db",
    "optuna.db",
    "mlflow.db",
)
# `status` takes the lock for a moment, which must not turn a search away.
LOCK_SECONDS = 1


class RunFolder:
    """run.json holds the format, the search's id and, unless the ledger is ledger.db, its URL without the password."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._marker = path / "run.json"
        self._lock = FileLock(path / ".lock")

    @contextmanager
    def claim(self, storage: str | None) -> Iterator[None]:
        """Create the folder if need be, and keep other searches out of it."""
        if (self.path / TICKET).exists():
            raise InputError(
                f"The search in {self.path} belongs to a cluster. Go on with it through autotransfer submit, "
                "or choose another --out."
            )
        taken = [name for name in OUTPUTS if (self.path / name).exists()]
        if taken and not self._marker.exists():
            raise InputError(f"{self.path} holds a {taken[0]} that no search of ours wrote. Choose another --out.")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=LOCK_SECONDS)
        except Timeout:
            raise InputError(
                f"Another search is running in {self.path}. Wait for it, or choose another --out."
            ) from None
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be used as a folder ({error.strerror}). Choose another --out."
            ) from None
        try:
            if not self._marker.exists():
                self.start_anew(storage)
            yield
        finally:
            self._lock.release()

    def start_anew(self, storage: str | None) -> None:
        if storage:
            # A mistyped address must not become the folder's.
            try:
                Database(storage).close()
            except SearchError as error:
                raise InputError(str(error)) from None
        content = {"format": FORMAT, "search": uuid.uuid4().hex, "storage": storage and without_password(storage)}
        write_json(self._marker, content)

    @property
    def in_use(self) -> bool:
        if self._lock.is_locked:
            return True
        try:
            with self._lock.acquire(timeout=0):
                return False
        except OSError as error:
            return isinstance(error, Timeout)

    def ledger(self, storage: str | None = None) -> Ledger:
        """`storage`, or else the environment, supplies a server's password, or its address from another machine."""
        marker = self.marker()
        home = marker["storage"] or sqlite_url(self.path / "ledger.db")
        if home.startswith("sqlite"):
            return Ledger(Database(home), marker["search"])
        url = storage or os.environ.get(STORAGE_VARIABLE) or home
        ledger = Ledger(Database(url), marker["search"])
        if ledger.database.name != home and ledger.search() is None:
            ledger.database.close()
            raise InputError(
                f"The ledger of {self.path} is in {home}, and {ledger.database.name} does not hold it. "
                f"Set --storage or {STORAGE_VARIABLE} to the former, or choose another --out."
            )
        return ledger

    def search(self, storage: str | None = None) -> Search | None:
        """The search that the folder holds, if it holds one that has anything to lose."""
        if not self._marker.is_file():
            return None
        with self.ledger(storage) as ledger:
            search = ledger.search()
            return None if search and search.state == "failed" and not ledger.counts()["done"] else search

    def marker(self) -> dict[str, Any]:
        if not self._marker.is_file():
            if (self.path / TICKET).exists():
                command = shlex.join(["autotransfer", "attach", str(self.path)])
                raise InputError(f"The search of {self.path} is still on its cluster. Follow it with: {command}")
            problem = "holds no search (run.json is missing)" if self.path.exists() else "does not exist"
            raise InputError(f"{self.path} {problem}. Name the --out folder of a search.")
        try:
            content = json.loads(self._marker.read_bytes())
            newer = content["format"] > FORMAT
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self._marker} is damaged. Restore it from a copy.") from None
        if newer:
            raise InputError(f"{self.path} has format {content['format']}, from a later version. Upgrade AutoTransfer.")
        return dict(content)

    def status(self) -> dict[str, Any]:
        """A search that was killed could not say so, and is known by its free lock."""
        self.marker()
        in_use = self.in_use
        with self.ledger() as ledger:
            search, counts = ledger.search(), ledger.counts()
        state = "interrupted" if search is None or search.state == "running" else search.state
        return {"state": "running" if in_use else state, "fits": counts, "error": search and search.error}
