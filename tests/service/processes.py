"""The command line as real processes, and ways to watch and hurt them."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import uuid
from contextlib import closing, suppress
from pathlib import Path

import psutil

from autotransfer.errors import InputError
from autotransfer.store.folder import RunFolder

# Only a test that is failing anyway waits this long.
PATIENCE = 400
FAULTY = Path(__file__).with_name("faulty.py")
MARK = "AUTOTRANSFER_TEST_MARK"
# At Ray's own niceness, any other busy process would starve the workers.
BUSY_MACHINE = {"RAY_worker_niceness": "0"}


def wait_for(condition, what, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.1)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def clean_environment():
    """Without the switches that the tests set for themselves: the product has to set its own."""
    ours = ("RAY_", "MLFLOW_", "AUTOTRANSFER_", "PG")
    return {name: value for name, value in os.environ.items() if not name.startswith(ours)}


class Command:
    """It leads a process group, as under a shell. Whatever it starts inherits a mark in its environment."""

    def __init__(self, arguments, folder, environment, cwd=None):
        self._mark = uuid.uuid4().hex
        self._files = [folder / f"{self._mark}.{name}" for name in ("out", "err")]
        with self._files[0].open("w") as out, self._files[1].open("w") as err:
            self.process = subprocess.Popen(
                [str(argument) for argument in arguments],
                env=environment | {MARK: self._mark, "SPT_NOENV": "1"},
                cwd=cwd or folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                process_group=0,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        self._seen = set()

    @property
    def stdout(self):
        return self._files[0].read_text()

    @property
    def stderr(self):
        return self._files[1].read_text()

    def until(self, condition, what):
        def met():
            ended = self.process.poll() is not None
            found = condition()
            assert found or not ended, f"it ended before {what}:\n{self.stderr}"
            return found

        found = wait_for(met, what)
        self.survivors()
        return found

    def ends_with(self, code, seconds=PATIENCE):
        assert self.process.wait(seconds) == code, self.stderr
        assert "Traceback" not in self.stderr
        return self

    def survivors(self):
        """By the mark, and by descent too, since Ray's workers overwrite their environment with their title."""
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get(MARK) == self._mark:
                    self._seen |= {process, *process.children(recursive=True)}
        return [process for process in self._seen if lives(process)]

    def leaves_nothing(self):
        self.process.wait(PATIENCE)
        wait_for(lambda: not self.survivors(), "its processes to end", 30)

    def kill_all(self):
        for process in self.survivors():
            with suppress(psutil.Error):
                process.kill()
        self.process.wait()


def lives(process):
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Bench:
    """One test's searches, all on the same small data and space, under the plugin `faulty.py`."""

    def __init__(self, folder, data, space):
        self.folder, self.data, self.space = folder, data, space
        self.out = folder / "run"
        self.environment = clean_environment() | BUSY_MACHINE | {"FAULTS": str(folder)}
        self.commands = []

    def start(self, *arguments, cwd=None, **environment):
        self.commands.append(Command(arguments, self.folder, self.environment | environment, cwd))
        return self.commands[-1]

    def autotransfer(self, *arguments, under=(), **settings):
        return self.start(*under, sys.executable, "-m", "autotransfer", *arguments, **settings)

    def search(self, *flags, **settings):
        command = ["--plugin", FAULTY, "search", self.data, "--out", self.out, "--space", self.space]
        return self.autotransfer(*command, *flags, **settings)

    def switch(self, name, on=True):
        (self.folder / name).touch() if on else (self.folder / name).unlink()

    def journal(self):
        path = self.folder / "journal"
        entries = [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []
        return [entry | {"key": tuple(entry["key"])} for entry in entries]

    def held(self, stage, since=0):
        """The fits that have run into `hold-STAGE`."""
        return [entry for entry in self.journal()[since:] if entry["key"][0] == stage and entry["key"][2]]

    def records(self, storage=None):
        try:
            ledger = RunFolder(self.out).ledger(storage)
        except InputError:
            return []
        with closing(ledger.database):
            return ledger.records()

    def scores(self):
        return (self.out / "scores.csv").read_text()

    def summary(self):
        return json.loads((self.out / "summary.json").read_text())
