"""A process tree and a temporary folder that do not outlive their owner, however the owner ends.

Run as a script, this file is the watchdog. It leads a session of its own, so a terminal's Ctrl-C reaches the owner
alone, and the session's members are exactly the processes that the command started, orphans included.
"""

import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

# A Unix socket's path has at most 103 bytes, and Ray adds 65 to the folder's.
LONGEST_PARENT = 24
LAST_WORDS = 600
POLL_SECONDS = 0.5
SWEEP_SECONDS = 10


class Guarded:
    """`prepare` gets the temporary folder and returns the environment. The command's output goes to `log`."""

    def __init__(
        self, command: Sequence[str], prepare: Callable[[Path], Mapping[str, str]], pass_fds: Sequence[int] = ()
    ) -> None:
        parent = tempfile.gettempdir()
        short = len(os.fsencode(parent)) <= LONGEST_PARENT or not os.access("/tmp", os.W_OK)
        self.folder = Path(tempfile.mkdtemp(prefix="at-", dir=parent if short else "/tmp"))
        self.log = self.folder / "output.log"
        try:
            with self.log.open("wb") as log:
                self._watchdog = subprocess.Popen(
                    [sys.executable, "-P", __file__, str(os.getpid()), self.folder, *command],
                    env=prepare(self.folder),
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    pass_fds=pass_fds,
                    start_new_session=True,
                )
        except BaseException:
            shutil.rmtree(self.folder, ignore_errors=True)
            raise

    def last_words(self) -> str:
        try:
            return self.log.read_text(errors="replace").strip()[-LAST_WORDS:]
        except OSError:
            return ""

    def close(self) -> None:
        """Returns once the processes and the folder are gone."""
        assert self._watchdog.stdin
        with suppress(BrokenPipeError), self._watchdog.stdin as lifeline:
            lifeline.write(b".")
        if self._watchdog.wait():
            # It was killed itself. A session's id is not reused while a member lives.
            _sweep(self._watchdog.pid, self.folder)


def _members(session: int) -> list[int]:
    members = []
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if pid not in (0, session) and os.getsid(pid) == session and psutil.Process(pid).status() != "zombie":
                members.append(pid)
    return members


def _sweep(session: int, folder: Path) -> None:
    """Again and again, since a member may have been starting another."""
    deadline = time.monotonic() + SWEEP_SECONDS
    while (members := _members(session)) and time.monotonic() < deadline:
        for pid in members:
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.02)
    shutil.rmtree(folder, ignore_errors=True)


def _watch(owner: int, folder: Path, command: list[str]) -> None:
    # A batch system sends SIGTERM to every process at once.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        subprocess.Popen(command, stdin=subprocess.DEVNULL, close_fds=False)
        # The owner learns of the command's end when the last copy of a passed descriptor closes.
        os.closerange(3, 2**16)
        # A fork of the owner would keep the pipe open, so the parent's id is watched as well.
        while os.getppid() == owner and not select.select([sys.stdin], [], [], POLL_SECONDS)[0]:
            pass
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        _sweep(os.getpid(), folder)


if __name__ == "__main__":
    _watch(int(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
