"""Keep Optuna and MLflow up with the ledger, from a process of their own, so that neither can slow or fail a search."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from autotransfer.candidates.estimators.own import own_candidates
from autotransfer.errors import InputError
from autotransfer.features.base import encoders
from autotransfer.models.adapters.base import adapters
from autotransfer.models.decoders.baseline import baselines
from autotransfer.processes import Guarded
from autotransfer.progress import Observer
from autotransfer.request import Services
from autotransfer.store.folder import RunFolder
from autotransfer.tracking import addresses
from autotransfer.tracking.follower import WARNING
from autotransfer.tracking.head_start import take_follower
from autotransfer.tracking.mirror_files import Note
from autotransfer.tracking.study_parameters import study_parameters

# How `load_plugin` names its modules.
PLUGIN = "autotransfer_plugin_"
QUIET_SECONDS = 5
# A follower that uses less CPU time than this in so long waits for a server that hangs.
STALLED_CPU_SECONDS, STALLED_SECONDS = 0.1, 20


@contextmanager
def mirrored(folder: RunFolder, services: Services, observer: Observer) -> Iterator[None]:
    """Keep both up with the ledger while the block runs, and catch up after it unless it was interrupted."""
    settings = _settings(folder, services)
    Note.of(settings["tracking_uri"], settings["optuna_storage"]).write(folder.path)
    with take_follower(folder.path, services) as process:
        follower = _Follower(process, settings | {"beside_search": True}, observer)
        try:
            yield
        except Exception:
            follower.finish()
            raise
        follower.finish()


def catch_up(folder: RunFolder, services: Services, observer: Observer) -> None:
    """Copy what both lack of a search that is not running. If it starts meanwhile, leave the rest to it."""
    settings = _settings(folder, services)
    with take_follower(folder.path, services) as process:
        _Follower(process, settings | {"beside_search": False}, observer).finish()


def _settings(folder: RunFolder, services: Services) -> dict[str, Any]:
    uri = addresses.checked(services.tracking_uri, "--tracking-uri")
    storage = addresses.checked(services.optuna_storage, "--optuna-storage")
    with folder.ledger(services.storage) as ledger:
        search = ledger.search()
    if search is None:
        raise InputError(f"The search in {folder.path} has not begun. Run its command again.")
    return {
        "folder": str(folder.path.resolve()),
        "storage": services.storage,
        "tracking_uri": uri,
        "optuna_storage": storage,
        "parameters": study_parameters(search.settings.space),
        "plugins": _model_plugins(),
    }


def _model_plugins() -> list[str]:
    """The `--plugin` files that register a part of a saved model. A user's own script is never copied."""
    plugins = {name: module for name, module in list(sys.modules.items()) if name.startswith(PLUGIN)}
    if plugins and not own_candidates.external():  # which file registered a candidate is not known
        homes = {part.__module__ for kind in (encoders, adapters, baselines) for part in kind.external().values()}
        plugins = {name: module for name, module in plugins.items() if name in homes}
    return [os.path.abspath(str(plugin.__file__)) for plugin in plugins.values()]


class _Follower:
    """The follower as its parent sees it. Its warnings are passed on, and what the libraries print is dropped."""

    def __init__(self, process: Guarded, settings: dict[str, Any], observer: Observer) -> None:
        self._process = process
        self._observer = observer
        self._addresses = [settings[key] for key in ("storage", "tracking_uri", "optuna_storage")]
        self._crash = "their process was killed"
        self._warned = False
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        process.send(settings)

    def finish(self) -> None:
        """Wait until everything is copied, or warn."""
        self._process.send("finish")
        code = self._wait()
        if code == 0:
            return
        self._reader.join(1)
        if not self._warned:
            cause = addresses.redact(self._crash, *self._addresses) if code else "no answer"
            self._observer.warn(f"MLflow and Optuna may lack some fits ({cause}). Run the same command again.")

    def _wait(self) -> int | None:
        """The exit code, however long the follower works, or None if it stalls."""
        code = self._process.wait(QUIET_SECONDS)
        if code is None:
            self._observer.say("Waiting for MLflow and Optuna to catch up. Ctrl-C leaves that to the next run.")
        used, since = 0.0, time.monotonic()
        while code is None and time.monotonic() - since < STALLED_SECONDS:
            if (now := self._process.cpu_seconds()) > used + STALLED_CPU_SECONDS:
                used, since = now, time.monotonic()
            code = self._process.wait(1)
        return code

    def _read(self) -> None:
        assert self._process.output
        crashed = False
        with self._process.output as lines:
            for line in (raw.decode(errors="replace").strip() for raw in lines):
                crashed = crashed or line.startswith("Traceback")
                if line.startswith(WARNING):
                    self._warned = True
                    self._observer.warn(line.removeprefix(WARNING))
                elif crashed and line:
                    self._crash = line
