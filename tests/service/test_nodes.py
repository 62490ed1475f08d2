"""`search --address` on two loopback nodes, one of which claims to have a GPU."""

import json
import os
import signal
import sys
from collections import Counter
from types import SimpleNamespace

import pytest

pytestmark = pytest.mark.slow

TWO_NODES = """
import json, os, time
from ray.cluster_utils import Cluster

# Cluster notes its address in Ray's default folder, whatever temp_dir says.
home = os.environ["RAY_TMPDIR"] = os.environ["HOME"]
os.makedirs(f"{home}/ray", exist_ok=True)
cluster = Cluster()
head = cluster.add_node(num_cpus=2, num_gpus=1, include_dashboard=False, no_monitor=True, temp_dir=f"{home}/a")
other = cluster.add_node(num_cpus=1, temp_dir=f"{home}/b")
raylet = other.all_processes["raylet"][0].process.pid
nodes = {"address": cluster.address, "head": head.node_id, "other": other.node_id, "raylet": raylet}
print(json.dumps(nodes), flush=True)
time.sleep(3600)
"""


def test_a_search_spans_nodes_survives_the_loss_of_one_and_shares_a_gpu(ray_home, bench, undisturbed):
    cluster = bench.start(sys.executable, "-c", TWO_NODES, **ray_home)
    nodes = SimpleNamespace(**json.loads(cluster.until(lambda: cluster.stdout, "two nodes")))
    joining, token = ("--address", nodes.address), {"RAY_AUTH_TOKEN": ray_home["RAY_AUTH_TOKEN"]}

    assert "RAY_AUTH_TOKEN" in bench.search(*joining, RAY_AUTH_TOKEN="wrong").ends_with(2).stderr

    bench.switch("hold-validate")
    search = bench.search(*joining, "--gpus-per-trial", 0, **token)
    search.until(lambda: len(bench.held("validate")) == 3, "a fit on every worker")
    (lost,) = [entry for entry in bench.held("validate") if entry["node"] == nodes.other]
    os.kill(nodes.raylet, signal.SIGKILL)
    os.kill(lost["pid"], signal.SIGKILL)
    bench.switch("hold-validate", False)
    search.ends_with(0).leaves_nothing()
    assert bench.scores() == undisturbed
    assert bench.summary()["workers"] == 3
    assert [key for key, count in Counter(entry["key"] for entry in bench.journal()).items() if count > 1] == [
        lost["key"]
    ]
    assert all("py_modules" in entry["code"] and not entry["gpu"] for entry in bench.journal())

    before, bench.out = len(bench.journal()), bench.folder / "on-a-gpu"
    bench.switch("hold-validate")
    search = bench.search(*joining, "--trials", 0, **token)
    search.until(lambda: len(bench.held("validate", before)) == 2, "two fits on the one GPU")
    bench.switch("hold-validate", False)
    assert search.ends_with(0).stderr.count("there cannot use it") == 1 and "of a GPU" not in search.stderr
    assert {entry["share"] for entry in bench.journal()[before:]} == {"0.25"}
    assert {(entry["node"], entry["gpu"]) for entry in bench.journal()[before:]} == {(nodes.head, 0.25)}
