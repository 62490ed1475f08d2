"""The compose stack without an engine: the file's own commands and health checks, run as processes.

They share a network namespace that has nothing but loopback, where each service's name is an address of its own.
Each also gets its own host name, process ids, shared memory and home, and the image's environment.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from autotransfer.switches import private_home
from tests.service.postgres import Postgres
from tests.service.processes import wait_for

DOCKER = Path(__file__).parents[2] / "docker"


def composed(secrets, *files):
    """As Compose reads them, which validates them."""
    if not shutil.which("docker-compose"):
        pytest.skip("needs docker-compose")
    flags = [flag for name in ("compose.yaml", *files) for flag in ("-f", DOCKER / name)]
    command = ["docker-compose", "--env-file", secrets, *flags, "config"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True, env={"PATH": os.environ["PATH"]})
    return yaml.safe_load(printed.stdout.replace("$$", "$"))["services"]


def make_secrets(path):
    subprocess.run([DOCKER / "make-secrets.sh", path], check=True)
    return dict(line.split("=") for line in path.read_text().split())


def image_environment():
    final_stage = (DOCKER / "Dockerfile").read_text().replace("\\\n", " ").rpartition("\nFROM ")[2]
    return dict(pair.split("=", 1) for line in re.findall("\nENV (.*)", final_stage) for pair in shlex.split(line))


class Stack(ExitStack):
    """`inside` is the prefix of a command that can reach the services."""

    def __init__(self, bench):
        super().__init__()
        missing = [name for name in ("unshare", "nsenter", "ip", "wget") if not shutil.which(name)]
        if missing or subprocess.run(["unshare", "-nmupf", "--mount-proc", "true"], capture_output=True).returncode:
            pytest.skip("needs unshare, nsenter, ip, wget and the right to make namespaces")
        self._bench = bench
        self.secrets = make_secrets(bench.folder / "secrets")
        self._services = composed(bench.folder / "secrets")
        self.homes = {}

    def up(self):
        addresses = {name: f"127.0.0.{number}" for number, name in enumerate(self._services, 2)}
        hosts = "".join(f"{address} {name}\n" for name, address in ({"localhost": "127.0.0.1"} | addresses).items())
        (self._bench.folder / "hosts").write_text(hosts)
        (self._bench.folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        script = "ip link set lo up; for f in hosts nsswitch.conf; do mount --bind $f /etc/$f; done; echo up; sleep 1h"
        network = self._bench.start("unshare", "--net", "--mount", "sh", "-ec", script)
        network.until(lambda: network.stdout, "a network")
        self._network = ["nsenter", "--target", str(network.process.pid), "--net"]
        self.inside = [*self._network, "--mount", "--wd"]

        self._start_postgres(addresses["postgres"])
        healthy, running = {"postgres"}, {}
        while waiting := set(self._services) - healthy:
            ready = [name for name in sorted(waiting) if healthy >= set(self._services[name]["depends_on"])]
            for name in ready:
                running[name] = self._start(name)
            for name in ready:
                running[name].until(lambda name=name: self._is_healthy(name), f"{name} to be healthy")
            healthy.update(ready)

    def get(self, url, body=None):
        post = ["--header=Content-Type: application/json", f"--post-data={body}"] if body else []
        return subprocess.check_output([*self.inside, "wget", "--no-proxy", "-qO-", *post, url], text=True)

    def _start_postgres(self, address):
        """What the official image does with its variables and its folder of scripts."""
        password = self._services["postgres"]["environment"]["POSTGRES_PASSWORD"]
        user = self._services["postgres"]["environment"]["POSTGRES_USER"]
        server = Postgres(password, 5432, f"127.0.0.1,{address}", self._network)
        self.callback(server.remove)
        server.start()
        server.run(f"CREATE DATABASE {user};\n{(DOCKER / 'databases.sql').read_text()}")
        wait_for(lambda: self._is_healthy("postgres"), "PostgreSQL's health check")

    def _start(self, name):
        service = self._services[name]
        home = self.enter_context(tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True))
        self.homes[name] = Path(home)
        environment = image_environment() | private_home(Path(home)) | service["environment"]
        environment["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        contained = self._as(name, "--pid", "--fork", "--kill-child", "--mount-proc")
        if size := service.get("shm_size"):
            contained += [
                "sh",
                "-c",
                f'mount -t tmpfs -o size={size.removesuffix("b")} shm /dev/shm && exec "$@"',
                "sh",
            ]
        command = self._bench.start(*contained, "env", "-C", home, *service["command"], **environment)
        self.callback(command.kill_all)
        return command

    def _is_healthy(self, name):
        check = [*self._as(name), "sh", "-c", f"sleep 1; {self._services[name]['healthcheck']['test']}"]
        return subprocess.run(check, capture_output=True, env={"PATH": os.environ["PATH"]}).returncode == 0

    def _as(self, name, *namespaces):
        return [*self.inside, "unshare", "--uts", *namespaces, "sh", "-c", 'hostname "$0" && exec "$@"', name]
