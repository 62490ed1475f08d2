"""Child processes that cannot outlive their parent, even one that was killed: they watch their standard input.

Settings travel on that pipe too, so that no password is on a command line.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import psutil

from autotransfer.switches import SILENT

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


@contextmanager
def child(
    module: str, settings: dict[str, Any], folder: Path, output: int | IO[bytes], grace: float = 0
) -> Iterator[subprocess.Popen[bytes]]:
    """Runs `module` inside `folder`. After the block it has `grace` seconds to end by itself."""
    search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    process = subprocess.Popen(
        [sys.executable, "-m", module],
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=subprocess.STDOUT,
        bufsize=0,
        cwd=folder,
        env=os.environ | SILENT | ONE_THREAD | {"PYTHONPATH": search_path, "PYTHONSAFEPATH": "1"},
        process_group=0,  # Ctrl-C is for the parent to handle
    )
    assert process.stdin
    try:
        send(process, settings)
        yield process
    finally:
        process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            process.wait(grace)
        _kill_family(process.pid)
        process.wait()


def send(process: subprocess.Popen[bytes], message: object) -> None:
    assert process.stdin
    with suppress(BrokenPipeError):
        process.stdin.write(json.dumps(message).encode() + b"\n")


class Parent:
    """The child's side. `called` is set by any message after the settings, and also when the parent is `gone`."""

    def __init__(self, grace: float = 0) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        # Not sys.stdin, whose lock the watching thread would hold while Python shuts down.
        self._pipe = open(os.dup(0), "rb", buffering=0)  # noqa: SIM115
        self.settings: dict[str, Any] = json.loads(self._pipe.readline() or sys.exit())
        self.called = threading.Event()
        self.gone = False
        threading.Thread(target=self._watch, args=(grace,), daemon=True).start()

    def _watch(self, grace: float) -> None:
        while self._pipe.readline():
            self.called.set()
        self.gone = True
        self.called.set()
        time.sleep(grace)
        _kill_family(os.getpid())


def _kill_family(pid: int) -> None:
    """A child and whatever it started. Its process group also holds those whose parent is already dead."""
    with suppress(ProcessLookupError, PermissionError, psutil.NoSuchProcess):
        if sys.platform != "win32":
            os.killpg(pid, signal.SIGKILL)
        else:
            for process in (*psutil.Process(pid).children(recursive=True), psutil.Process(pid)):
                process.kill()
