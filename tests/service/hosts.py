"""Separate hosts on one machine: namespaces on a bridge, with no route out.

Each host has its own address, name, process ids and temporary folder. The first one can sit behind a bad link.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from autotransfer.switches import LOOPBACK_ONLY, SILENT
from tests.service.processes import wait_for

NAMESPACES = ["--net", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
START_HOOK = "autotransfer.execution.start_hook.keep_given_address"


def require(*programs):
    if missing := [name for name in programs if not shutil.which(name)]:
        pytest.skip(f"needs {', '.join(missing)}")


class Hosts(ExitStack):
    """`delay` (ms) and `loss` (%) apply in each direction between the first of `names` and the others.

    `temp` is the same path on every host, and a file system of its own on each.
    """

    def __init__(self, bench, names, delay=0, loss=0):
        super().__init__()
        require("unshare", "nsenter", "ip", *(("vde_switch", "wirefilter") if delay or loss else ()))
        if subprocess.run(["unshare", *NAMESPACES, "true"], capture_output=True).returncode:
            pytest.skip("needs the right to make namespaces")
        self._bench = bench
        self._pids = {}
        self.addresses = {name: f"10.77.0.{number}" for number, name in enumerate(names, 1)}
        self.temp = self.enter_context(tempfile.TemporaryDirectory(dir="/tmp"))
        known = {"localhost": "127.0.0.1"} | self.addresses
        (bench.folder / "hosts").write_text("".join(f"{address} {name}\n" for name, address in known.items()))
        (bench.folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        for name in ("switch", *names):
            self._boot(name)
        self._bridges = dict.fromkeys(names, "far")
        self.run("switch", "for bridge in near far; do ip link add name $bridge up type bridge; done")
        if delay or loss:
            self._bridges[names[0]] = "near"
            self._join_bridges(delay, loss)
        for name, address in self.addresses.items():
            # Made outside the switch's process ids, which do not include the host's.
            cable = f"ip link add name {name} up type veth peer name eth0 netns {self._pids[name]}"
            subprocess.run(["nsenter", "--target", str(self._pids["switch"]), "--net", *cable.split()], check=True)
            self.run(name, f"ip address add {address}/24 dev eth0; ip link set eth0 up")
            self.connect(name)

    def on(self, name):
        """The prefix of a command that runs on this host."""
        pid = self._pids[name]
        enter = ["nsenter", f"--target={pid}", "--net", "--mount", "--uts", f"--pid=/proc/{pid}/ns/pid_for_children"]
        return [*enter, "env", "-C", str(self._bench.folder), f"HOME={self.temp}", f"TMPDIR={self.temp}"]

    def run(self, name, script):
        return subprocess.check_output([*self.on(name), "sh", "-ec", script], text=True)

    def start_ray(self, name, *flags, **environment):
        """Start a node, silent as in the compose stack, and wait until it is up."""
        flags = ["--block", "--node-ip-address", self.addresses[name], "--temp-dir", f"{self.temp}/ray", *flags]
        flags += ["--object-store-memory", 200_000_000]
        environment |= SILENT | LOOPBACK_ONLY | {"RAY_START_HOOK": START_HOOK, "PYTHONUNBUFFERED": "1"}
        # As under a service manager: the environment that holds Ray is not activated.
        environment["PATH"] = os.defpath
        node = self._bench.start(*self.on(name), Path(sys.executable).with_name("ray"), "start", *flags, **environment)
        node.until(lambda: "Ray runtime started" in node.stdout + node.stderr, f"Ray on {name}")
        return node

    def cut_off(self, name):
        """Drop the host's packets without a word, as a failed switch does."""
        self.run("switch", f"ip link set dev {name} nomaster")

    def connect(self, name):
        self.run("switch", f"ip link set dev {name} master {self._bridges[name]}")

    def received(self, name):
        """The bytes that have reached this host."""
        lines = Path(f"/proc/{self._pids[name]}/net/dev").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.split()[0] == "eth0:")

    def _boot(self, name):
        script = f"""
            hostname {name}
            ip link set lo up
            for file in hosts nsswitch.conf; do mount --bind $file /etc/$file; done
            mount -t tmpfs tmpfs {self.temp}
            echo '{{}}' > {self.temp}/ray_bootstrap_config.yaml
            echo up
            sleep 1h
        """
        host = self._bench.start("unshare", *NAMESPACES, "sh", "-ec", script)
        self.callback(host.kill_all)
        host.until(lambda: host.stdout, f"the host {name}")
        self._pids[name] = host.process.pid

    def _join_bridges(self, delay, loss):
        """Join the two bridges through wirefilter, since not every kernel has netem."""
        for bridge in ("near", "far"):
            socket = f"{self.temp}/{bridge}"
            self.run("switch", f"ip tuntap add {bridge}-tap mode tap; ip link set {bridge}-tap up master {bridge}")
            self._keep_running(f"vde_switch --tap {bridge}-tap --sock {socket}")
            wait_for(lambda socket=socket: self.run("switch", f"test ! -S {socket}/ctl || echo up"), "vde_switch", 60)
        self._keep_running(f"wirefilter -v {self.temp}/near:{self.temp}/far -d {delay} -l {loss}")

    def _keep_running(self, command):
        """Start one of VDE's programs, which end when their input does."""
        self._bench.start(*self.on("switch"), "sh", "-c", f"sleep 1h | {command}")
