"""Start a module of this package as a guarded child process, and read its parent's messages there."""

import json
import os
import queue
import sys
import threading
from pathlib import Path
from typing import Any

from autotransfer.processes import Guarded
from autotransfer.switches import ONE_THREAD, SILENT


def start_child(module: str, *, piped: bool = False, grace: float = 0) -> Guarded:
    """Run `module` with this process's import path, and with temporary files that end with it."""

    def environment(scratch: Path) -> dict[str, str]:
        search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        own = {"PYTHONPATH": search_path, "PYTHONSAFEPATH": "1", "PYTHONIOENCODING": "utf-8", "TMPDIR": str(scratch)}
        return os.environ | SILENT | ONE_THREAD | own

    return Guarded([sys.executable, "-m", module], environment, piped=piped, grace=grace)


class Parent:
    """The messages that a child gets. `gone` says that the parent has closed it or died."""

    def __init__(self) -> None:
        self.gone = False
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._read, daemon=True).start()

    def receive(self) -> Any:
        """Wait for the next message, and exit if none will come."""
        message = self._messages.get()
        if message is None:
            os._exit(1)
        return message

    @property
    def has_spoken(self) -> bool:
        """Whether a message waits, or the parent is gone."""
        return not self._messages.empty()

    def _read(self) -> None:
        # Not sys.stdin, whose lock this thread would hold while Python shuts down.
        with open(os.dup(0), "rb") as pipe:
            for line in pipe:
                self._messages.put(json.loads(line))
        self.gone = True
        self._messages.put(None)
