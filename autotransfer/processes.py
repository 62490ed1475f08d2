"""Child processes, and a temporary folder, that do not outlive their owner, however the owner ends.

Run as a script, this file is the watchdog that stands between the two. On POSIX it leads a session of its own, so a
terminal's Ctrl-C reaches the owner alone, and the session's members are exactly the processes that the command started,
orphans included. On Windows it leads a process group, and ends its descendants.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Self

import psutil

HAS_SESSIONS = hasattr(os, "getsid")
# A Unix socket's path has at most 103 bytes, and Ray adds 65 to the folder's.
LONGEST_PARENT = 24
LOG_TAIL = 600
POLL_SECONDS = 0.5
KILL_SECONDS = 10
# A fork of the owner would keep the pipe open, so its end is spelled out.
END_OF_INPUT = b"\n"


class Guarded:
    """A command that runs under a watchdog.

    `environment` gets the temporary folder and returns the command's variables. The command's output goes to `log`, or
    with `piped` to `output`. When the owner closes it or dies, the command's standard input ends, and `grace` seconds
    later it is killed with all that it started.
    """

    def __init__(
        self,
        command: Sequence[str],
        environment: Callable[[Path], Mapping[str, str]],
        *,
        pass_fds: Sequence[int] = (),
        piped: bool = False,
        grace: float = 0,
    ) -> None:
        parent = tempfile.gettempdir()
        short = len(os.fsencode(parent)) <= LONGEST_PARENT or not os.access("/tmp", os.W_OK)
        self.folder = Path(tempfile.mkdtemp(prefix="at-", dir=parent if short else "/tmp"))
        self.log = self.folder / "output.log"
        settings = {"owner": os.getpid(), "folder": str(self.folder), "pass_fds": list(pass_fds), "grace": grace}
        apart: dict[str, Any] = {"start_new_session": True}
        if not HAS_SESSIONS:
            apart = {"creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)}
        try:
            with self.log.open("wb") as log:
                self._watchdog = subprocess.Popen(
                    [sys.executable, "-P", __file__, json.dumps(settings), *command],
                    env=environment(self.folder),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE if piped else log,
                    pass_fds=pass_fds,
                    **apart,
                )
        except BaseException:
            shutil.rmtree(self.folder, ignore_errors=True)
            raise
        self.output = self._watchdog.stderr
        self._exit_code: int | None = None
        self._ended = threading.Event()
        threading.Thread(target=self._read_exit_code, daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def send(self, message: object) -> None:
        """Write a line of JSON to the command's standard input, which unlike a command line may hold a password."""
        self._write(json.dumps(message).encode() + b"\n")

    def wait(self, seconds: float) -> int | None:
        """The command's exit code, or None if it still runs after so long."""
        self._ended.wait(seconds)
        return self._exit_code

    def cpu_seconds(self) -> float:
        """The CPU time that the command's living processes have used."""
        total = 0.0
        for process in _descendants(self._watchdog.pid):
            with suppress(psutil.Error):
                total += sum(process.cpu_times()[:2])
        return total

    def log_tail(self) -> str:
        try:
            return self.log.read_text(errors="replace").strip()[-LOG_TAIL:]
        except OSError:
            return ""

    def close(self) -> None:
        """End the command, and return once its processes and the folder are gone."""
        assert self._watchdog.stdin
        if self._watchdog.stdin.closed:
            return
        self._write(END_OF_INPUT)
        with suppress(OSError):
            self._watchdog.stdin.close()
        if self._watchdog.wait():
            # It was killed itself. A session's id is not reused while a member lives.
            _clean_up(self._watchdog.pid, self.folder)

    def _write(self, line: bytes) -> None:
        assert self._watchdog.stdin
        with suppress(OSError):  # `wait` tells of a command that has ended
            self._watchdog.stdin.write(line)
            self._watchdog.stdin.flush()

    def _read_exit_code(self) -> None:
        assert self._watchdog.stdout
        with self._watchdog.stdout as pipe:
            self._exit_code = int(pipe.readline() or -1)
        self._ended.set()


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _descendants(pid: int) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return list(psutil.Process(pid).children(recursive=True))
    return []


def _started_by(watchdog: int) -> list[psutil.Process]:
    if not HAS_SESSIONS:
        return list(filter(_is_alive, _descendants(watchdog)))
    members = []
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if pid not in (0, watchdog) and os.getsid(pid) == watchdog:
                members.append(psutil.Process(pid))
    return list(filter(_is_alive, members))


def _clean_up(watchdog: int, folder: Path) -> None:
    """Kill what the watchdog started, in rounds since a process may be starting another, and remove the folder."""
    deadline = time.monotonic() + KILL_SECONDS
    while (processes := _started_by(watchdog)) and time.monotonic() < deadline:
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.02)
    shutil.rmtree(folder, ignore_errors=True)


def _pass_input_on(target: IO[bytes], ended: threading.Event) -> None:
    # Not sys.stdin, whose lock this thread would hold while Python shuts down.
    with open(os.dup(0), "rb") as source:
        while (line := source.readline()) not in (b"", END_OF_INPUT):
            with suppress(OSError):
                target.write(line)
                target.flush()
    ended.set()


def _report_exit_code(process: subprocess.Popen[bytes], exited: threading.Event) -> None:
    with suppress(OSError):
        os.write(1, b"%d\n" % process.wait())
    exited.set()


def _watch(command: list[str], owner: int, folder: str, pass_fds: list[int], grace: float) -> None:
    # A batch system sends SIGTERM to every process at once.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        watched = psutil.Process(owner)
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=2, stderr=2, pass_fds=pass_fds)
        assert process.stdin
        # The owner sees a pipe end when the last copy of its descriptor closes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        for descriptor in pass_fds:
            os.close(descriptor)
        input_ended, exited = threading.Event(), threading.Event()
        threading.Thread(target=_pass_input_on, args=(process.stdin, input_ended), daemon=True).start()
        threading.Thread(target=_report_exit_code, args=(process, exited), daemon=True).start()
        while _is_alive(watched) and not input_ended.wait(POLL_SECONDS):
            pass
        # In a thread, since a command that has stopped reading can block this.
        threading.Thread(target=process.stdin.close, daemon=True).start()
        exited.wait(grace)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        _clean_up(os.getpid(), Path(folder))


if __name__ == "__main__":
    _watch(sys.argv[2:], **json.loads(sys.argv[1]))
