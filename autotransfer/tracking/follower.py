"""The process that copies the ledger into Optuna and MLflow.

It gets three messages: the databases to prepare, its settings, and the word to finish. It exits with 0 if both hold
everything. Each line of its output that starts with `WARNING` is for the user.
"""

import gc
import importlib
import os
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import sqlalchemy as sa
from filelock import FileLock, Timeout

from autotransfer.store.folder import RunFolder
from autotransfer.tracking import addresses
from autotransfer.tracking.children import Parent
from autotransfer.tracking.mirror_files import MLFLOW_DB, OPTUNA_DB, Note, empty_database

WARNING = "autotransfer-warning: "
POLL_SECONDS = 0.25
# The longest that one mirror's backlog keeps the other waiting.
TURN_SECONDS = 5
LONGEST_PAUSE_SECONDS = 10
# One failure may be two searches creating the same tables, or a connection that went stale.
FAILURES_BEFORE_A_WARNING = 2
# MLflow would retry for minutes, and a repeated request can create a run twice.
MLFLOW_SETTINGS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_ENABLE_ASYNC_LOGGING": "false",
    # Printing a run's address costs a request.
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
TIMEOUTS = {"MLFLOW_HTTP_REQUEST_TIMEOUT": "15", "PGCONNECT_TIMEOUT": "10"}


class Mirror(Protocol):
    def advance(self) -> bool:
        """Copy one thing that is missing, or return False."""

    def end(self, caught_up: bool) -> None:
        """Leave nothing running."""


class Link:
    """The connection to a mirror. After any failure it is opened anew, and finds out what the mirror holds."""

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
            self._attempt(lambda mirror: _catch_up(mirror, lambda: parent.gone, TURN_SECONDS))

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
        advice = "" if self._address else " If the file is damaged, delete it first."
        with suppress(OSError):
            print(
                f"\n{WARNING}{self._product} at {place} cannot be written to ({cause}). The search goes on and loses "
                f"nothing. {self._product} catches up when it is back, or when you run the same command again.{advice}",
                flush=True,
            )


def _catch_up(mirror: Mirror, stopped: Callable[[], bool], seconds: float = float("inf")) -> bool:
    deadline = time.monotonic() + seconds
    while mirror.advance():
        if stopped() or time.monotonic() > deadline:
            return False
    return True


def _without_waiting_for_the_disk(connection: Any, _: object) -> None:
    """Turn syncing off for the mirrors' files. Unsynced commits survive a kill, and the ledger restores the rest."""
    if isinstance(connection, sqlite3.Connection):
        file = Path(connection.execute("PRAGMA database_list").fetchone()[2])
        if file.parent == Path.cwd() and (file.name in (MLFLOW_DB, OPTUNA_DB) or file.match("empty-*.db")):
            connection.execute("PRAGMA synchronous = OFF")


def _prepare(databases: list[str], parent: Parent) -> None:
    """Do the slow work that needs no search yet: import Optuna, and get an empty copy of each database."""

    def exit_with_parent() -> None:
        while not prepared.wait(0.05):
            if parent.gone:
                os._exit(1)

    prepared = threading.Event()
    threading.Thread(target=exit_with_parent, daemon=True).start()
    gc.disable()  # this makes a million objects, and little garbage
    importlib.import_module("autotransfer.tracking.optuna_study")
    for name in databases:
        with suppress(Exception):  # the mirror meets the same failure, and reports it
            empty_database(Path(name).stem)
    gc.freeze()
    gc.enable()
    prepared.set()


def _links(settings: dict[str, Any]) -> list[Link]:
    from autotransfer.tracking.mlflow_runs import MlflowRuns
    from autotransfer.tracking.optuna_study import OptunaStudy

    ledger = RunFolder(Path()).ledger(settings["storage"])
    search = ledger.search()
    assert search is not None
    storage, uri = settings["optuna_storage"], settings["tracking_uri"]
    return [
        Link("Optuna", storage, OPTUNA_DB, lambda: OptunaStudy(storage, ledger, search, settings["parameters"])),
        Link("MLflow", uri, MLFLOW_DB, lambda: MlflowRuns(uri, ledger, search, settings["plugins"])),
    ]


def _follow(settings: dict[str, Any], parent: Parent) -> bool:
    """Copy until the parent says to finish, and return whether both mirrors hold everything."""

    def write_note(complete: bool) -> None:
        with suppress(OSError):
            Note.of(settings["tracking_uri"], settings["optuna_storage"], complete).write(Path())

    write_note(False)
    links = _links(settings)
    while not parent.has_spoken:
        for link in links:
            if not parent.has_spoken:
                link.follow(parent)
        next_round = time.monotonic() + POLL_SECONDS
        while not parent.has_spoken and time.monotonic() < next_round:
            time.sleep(POLL_SECONDS / 10)
    finished = [link.finish(parent) for link in links]
    write_note(all(finished))
    return all(finished)


def main() -> None:
    parent = Parent()
    os.environ.update(TIMEOUTS | dict(os.environ) | MLFLOW_SETTINGS)
    sa.event.listen(sa.Engine, "connect", _without_waiting_for_the_disk)
    _prepare(parent.receive(), parent)
    settings = parent.receive()
    os.chdir(settings["folder"])
    # One follower writes at a time. That of a search which was just killed, or of `ui`, may still be at work.
    lock = FileLock(".mirrors.lock")
    while settings["beside_search"] or not RunFolder(Path()).in_use:
        with suppress(Timeout):
            lock.acquire(timeout=POLL_SECONDS)
        if lock.is_locked:
            os._exit(0 if _follow(settings, parent) else 1)  # taking the imports apart would cost another second
    os._exit(0)


if __name__ == "__main__":
    main()
