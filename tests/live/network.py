"""A network namespace that has only loopback, so that Lab Streaming Layer's discovery reaches no other machine."""

import json
import os
import shutil
import subprocess
import sys
import threading
import time
from importlib.util import find_spec
from pathlib import Path

import pytest

PATIENCE = 120


class Program:
    """A process whose lines are gathered as they come."""

    def __init__(self, command, environment):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process = subprocess.Popen(command, env=environment, text=True, **pipes)
        self.out, self.err = [], []
        pairs = (self.out, self.process.stdout), (self.err, self.process.stderr)
        self._readers = [threading.Thread(target=lines.extend, args=(pipe,), daemon=True) for lines, pipe in pairs]
        for reader in self._readers:
            reader.start()

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline and (self._readers[1].is_alive() or condition()), "".join(self.err)
            time.sleep(0.02)

    def says(self, words):
        self.until(lambda: any(words in line for line in self.err))

    def ask(self, method, **arguments):
        """Have `amplifier.py` do something, and return its answer."""
        answered = len(self.out)
        print(json.dumps([method, arguments]), file=self.process.stdin, flush=True)
        self.until(lambda: len(self.out) > answered)
        return json.loads(self.out[answered])

    def end(self):
        code = self.process.wait(PATIENCE)
        for reader in self._readers:
            reader.join()
        return code


class Network:
    def __init__(self, folder):
        if not (find_spec("pylsl") and all(map(shutil.which, ("unshare", "nsenter", "ip")))):
            pytest.skip("needs pylsl, unshare, nsenter and ip")
        hold = ["unshare", "--map-root-user", "--net", "sh", "-c", "ip link set lo up && echo ready && exec cat"]
        self._holder = subprocess.Popen(hold, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        if self._holder.stdout.readline() != "ready\n":
            pytest.skip("needs the right to make a network namespace")
        (folder / "lsl_api.cfg").write_text("[multicast]\nResolveScope = machine\n")
        self._environment = os.environ | {"LSLAPICFG": str(folder / "lsl_api.cfg")}
        self._programs = []

    def python(self, *arguments):
        enter = ["nsenter", f"--target={self._holder.pid}", "--user", "--net", "--preserve-credentials"]
        self._programs.append(Program([*enter, sys.executable, *map(str, arguments)], self._environment))
        return self._programs[-1]

    def amplifier(self):
        return self.python("-P", Path(__file__).with_name("amplifier.py"))

    def close(self):
        for process in (*(program.process for program in self._programs), self._holder):
            process.kill()
            process.wait()
