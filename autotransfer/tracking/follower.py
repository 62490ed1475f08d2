"""The process that copies the ledger into Optuna and MLflow. `mirrors.py` starts it inside the search's folder.

It exits with 0 if both hold everything. Each line of its output that starts with `WARNING` is for the user.
"""

import gc
import os
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import sqlalchemy as sa
from filelock import FileLock

from autotransfer.store.folder import RunFolder
from autotransfer.tracking import addresses
from autotransfer.tracking.children import Parent
from autotransfer.tracking.mirror_files import MLFLOW_DB, OPTUNA_DB

WARNING = "autotransfer-warning: "
GRACE_SECONDS = 4
POLL_SECONDS = 1
LONGEST_PAUSE_SECONDS = 10
# One failure may be two searches creating the same tables, or a connection that went stale.
FAILURES_BEFORE_A_WARNING = 2
# MLflow would retry for minutes, and a repeated request can create a run twice.
IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_ENABLE_ASYNC_LOGGING": "false"}
TIMEOUTS = {"MLFLOW_HTTP_REQUEST_TIMEOUT": "15", "PGCONNECT_TIMEOUT": "10"}


class Mirror(Protocol):
    def advance(self) -> bool:
        """Copy one thing that is missing, or return False."""

    def end(self, caught_up: bool) -> None:
        """Leave nothing running."""


class Link:
    """A mirror that may be away. After any failure it is opened anew, and so finds out what it really holds."""

    def __init__(self, product: str, address: str | None, file: str, open_mirror: Callable[[], Mirror]) -> None:
        self._product = product
        self._address = address
        self._file = file
        self._open = open_mirror
        self._mirror: Mirror | None = None
        self._failures = 0
        self._next_try = 0.0
        self._warned = False

    def follow(self, parent: Parent) -> None:
        if time.monotonic() >= self._next_try:
            self._attempt(lambda mirror: _catch_up(mirror, lambda: parent.gone, POLL_SECONDS * 5))

    def finish(self, parent: Parent) -> bool:
        """Whether the mirror now holds everything."""
        while not parent.gone:
            if self._attempt(lambda mirror: mirror.end(_catch_up(mirror, lambda: parent.gone))):
                return not parent.gone
            if self._failures >= FAILURES_BEFORE_A_WARNING:
                return False
        if self._mirror:
            with suppress(Exception):
                self._mirror.end(False)
        return False

    def _attempt(self, work: Callable[[Mirror], object]) -> bool:
        try:
            self._mirror = self._mirror or self._open()
            work(self._mirror)
        except Exception as error:
            self._mirror = None
            self._failures += 1
            self._next_try = time.monotonic() + min(self._failures - 1, LONGEST_PAUSE_SECONDS)
            if self._failures >= FAILURES_BEFORE_A_WARNING and not self._warned:
                self._warned = True
                self._warn(error)
            return False
        self._failures = 0
        return True

    def _warn(self, error: BaseException) -> None:
        while deeper := error.__cause__ or error.__context__:
            error = deeper
        cause = addresses.redact(" ".join(str(error).split()) or type(error).__name__, self._address)[:300]
        place = addresses.public(self._address) if self._address else Path(self._file).resolve()
        with suppress(OSError):
            print(
                f"\n{WARNING}{self._product} at {place} cannot be written to ({cause}). The search goes on and loses "
                f"nothing. {self._product} catches up when it is back, or when you run the same command again."
                + " If the file is damaged, delete it first."
                * (not self._address),
                flush=True,
            )


def _catch_up(mirror: Mirror, stopped: Callable[[], bool], seconds: float = float("inf")) -> bool:
    deadline = time.monotonic() + seconds
    while mirror.advance():
        if stopped() or time.monotonic() > deadline:
            return False
    return True


def _without_waiting_for_the_disk(connection: Any, _: object) -> None:
    """MLflow commits seven times a fit. Unsynced commits still survive a kill, and the ledger can restore the rest."""
    if isinstance(connection, sqlite3.Connection):
        file = connection.execute("PRAGMA database_list").fetchone()[2]
        if Path(file).parent == Path.cwd() and any(name in Path(file).name for name in (MLFLOW_DB, OPTUNA_DB)):
            connection.execute("PRAGMA synchronous = OFF")


def _links(settings: dict[str, Any]) -> list[Link]:
    gc.disable()  # the imports make a million objects, and no garbage
    from autotransfer.tracking.mlflow_runs import MlflowRuns
    from autotransfer.tracking.optuna_study import OptunaStudy

    gc.freeze()
    gc.enable()
    ledger = RunFolder(Path()).ledger(settings["storage"])
    search = ledger.search()
    assert search is not None
    storage, uri = settings["optuna_storage"], settings["tracking_uri"]
    return [
        Link("Optuna", storage, OPTUNA_DB, lambda: OptunaStudy(storage, ledger, search, settings["parameters"])),
        Link("MLflow", uri, MLFLOW_DB, lambda: MlflowRuns(uri, ledger, search)),
    ]


def main() -> None:
    parent = Parent(GRACE_SECONDS)
    os.environ.update(TIMEOUTS | dict(os.environ) | IMPATIENT)
    sa.event.listen(sa.Engine, "connect", _without_waiting_for_the_disk)
    # The follower of a search that was just killed may still be ending.
    with FileLock(".mirrors.lock"):
        links = _links(parent.settings)
        while not parent.called.is_set():
            began = time.monotonic()
            for link in links:
                if not parent.called.is_set():
                    link.follow(parent)
            parent.called.wait(began + POLL_SECONDS - time.monotonic())
        finished = [link.finish(parent) for link in links]
    os._exit(0 if all(finished) else 1)  # taking the imports apart would cost another second


if __name__ == "__main__":
    main()
