"""Optuna and MLflow follow the ledger, from a process of their own: neither can slow, stall or fail a search."""

import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

import psutil

from autotransfer.errors import InputError
from autotransfer.progress import Observer
from autotransfer.request import Services
from autotransfer.store.folder import RunFolder
from autotransfer.tracking import addresses, follower
from autotransfer.tracking.children import child, send
from autotransfer.tracking.mirror_files import Note
from autotransfer.tracking.study_parameters import study_parameters

QUIET_SECONDS = 5
# A follower that uses less CPU time than this in so long waits for a server that hangs.
STALLED_CPU_SECONDS, STALLED_SECONDS = 0.1, 20


@contextmanager
def mirrored(folder: RunFolder, services: Services, observer: Observer) -> Iterator[None]:
    """Keeps both up with the ledger while the block runs, and catches up after it unless it was interrupted."""
    uri = addresses.checked(services.tracking_uri, "--tracking-uri")
    storage = addresses.checked(services.optuna_storage, "--optuna-storage")
    settings = {"storage": services.storage, "tracking_uri": uri, "optuna_storage": storage}
    note = Note(uri and addresses.public(uri), storage and addresses.public(storage))
    ledger = folder.ledger(services.storage)
    with closing(ledger.database):
        search = ledger.search()
    if search is None:
        raise InputError(f"The search in {folder.path} has not begun. Run its command again.")
    parameters = {"parameters": study_parameters(search.settings["space"])}
    note.write(folder.path)
    grace = follower.GRACE_SECONDS
    with child(follower.__name__, settings | parameters, folder.path, subprocess.PIPE, grace) as process:
        relay = _Relay(process, observer)

        def catch_up() -> None:
            send(process, "finish")
            if _wait(process, observer) == 0:
                with suppress(OSError):
                    replace(note, complete=True).write(folder.path)
            elif not relay.warned():
                cause = addresses.redact(relay.last_line, *settings.values()) if process.poll() else "no answer"
                observer.warn(f"MLflow and Optuna may lack some fits ({cause}). Run the same command again.")

        try:
            yield
        except Exception:
            catch_up()
            raise
        catch_up()


class _Relay:
    """Passes the follower's warnings on, and drops what the libraries print."""

    def __init__(self, process: subprocess.Popen[bytes], observer: Observer) -> None:
        self.last_line = "their process was killed"
        self._warned = False
        self._thread = threading.Thread(target=self._read, args=(process, observer), daemon=True)
        self._thread.start()

    def warned(self) -> bool:
        self._thread.join(1)
        return self._warned

    def _read(self, process: subprocess.Popen[bytes], observer: Observer) -> None:
        assert process.stdout
        crashed = False
        with process.stdout as lines:
            for line in (raw.decode(errors="replace").strip() for raw in lines):
                crashed = crashed or line.startswith("Traceback")
                if line.startswith(follower.WARNING):
                    self._warned = True
                    observer.warn(line.removeprefix(follower.WARNING))
                elif crashed and line:
                    self.last_line = line


def _wait(process: subprocess.Popen[bytes], observer: Observer) -> int | None:
    """The exit code, however long the follower works, or None if it stalls."""
    with suppress(subprocess.TimeoutExpired):
        return process.wait(QUIET_SECONDS)
    observer.say("Waiting for MLflow and Optuna to catch up. Ctrl-C leaves that to the next run.")
    used, since = 0.0, time.monotonic()
    while process.poll() is None and time.monotonic() - since < STALLED_SECONDS:
        with suppress(psutil.Error, subprocess.TimeoutExpired):
            now = sum(psutil.Process(process.pid).cpu_times()[:2])
            if now > used + STALLED_CPU_SECONDS:
                used, since = now, time.monotonic()
            process.wait(1)
    return process.poll()
