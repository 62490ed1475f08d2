"""A PostgreSQL server from the system's packages, on loopback, that wants a password."""

import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.service.processes import wait_for

USER = "autotransfer"


def binaries():
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), *filter(None, [shutil.which("initdb")])]
    if not found:
        pytest.skip("needs PostgreSQL's server programs")
    return Path(found[0]).resolve().parent


class Postgres:
    """`under` is a command prefix that enters a network namespace."""

    def __init__(self, password, port, host="127.0.0.1", under=()):
        self._bin, self._password, self._port, self._host, self._under = binaries(), password, port, host, list(under)
        # The server refuses to be root, and its user cannot enter pytest's folders.
        as_postgres = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"]
        self._as_user = as_postgres if os.geteuid() == 0 else []
        self._folder = Path(tempfile.mkdtemp(prefix="pg-", dir="/tmp"))
        self._server = None
        (self._folder / "password").write_text(password)
        if self._as_user:
            shutil.chown(self._folder, "postgres")
        flags = ["-U", USER, "--pwfile=password", "--auth=scram-sha-256", "--no-sync", "-E", "UTF8", "--no-locale"]
        command = [*self._as_user, self._bin / "initdb", *flags, "data"]
        subprocess.run(command, cwd=self._folder, check=True, capture_output=True)

    def start(self):
        flags = ["-D", "data", "-h", self._host, "-p", str(self._port), "-k", "", "-F"]
        command = [*self._under, *self._as_user, self._bin / "postgres", *flags]
        self._server = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
        wait_for(lambda: self._client("pg_isready").returncode == 0, "PostgreSQL", 60)

    def run(self, sql):
        done = self._client("psql", "-d", "postgres", "-v", "ON_ERROR_STOP=1", input=sql)
        assert done.returncode == 0, done.stderr

    def stop(self):
        """Its fast shutdown, which cuts every connection."""
        if self._server:
            self._server.send_signal(signal.SIGINT)
            self._server.wait(60)

    def remove(self):
        self.stop()
        shutil.rmtree(self._folder)

    def _client(self, program, *flags, input=""):
        command = [*self._under, self._bin / program, "-h", "127.0.0.1", "-p", str(self._port), "-U", USER, *flags]
        environment = os.environ | {"PGPASSWORD": self._password}
        return subprocess.run(command, input=input, text=True, capture_output=True, env=environment)
