"""The process that holds the connection to Ray. `cluster.py` starts it, and ends it without warning."""

import logging
import os
import shutil
import sys
from multiprocessing.connection import Connection

import ray
from ray.exceptions import AuthenticationError

from autotransfer.errors import InputError
from autotransfer.execution.capacity import Nodes
from autotransfer.execution.cluster import PACKAGE_ONLY, refusal
from autotransfer.execution.ray_internals import JOB_VARIABLE, start_minimal_ray
from autotransfer.trials.memory import LIBRARY_BYTES, memory_budget

# The least that a worker takes, with torch and a small network.
WORKER_BYTES = 7 * 10**8


def main() -> None:
    descriptor, address, cpus, role = sys.argv[1:]
    connection = Connection(int(descriptor))
    os.set_inheritable(connection.fileno(), False)
    try:
        if address:
            _join(address)
        else:
            _start(int(cpus))
    except InputError as error:
        connection.send(error)
        return
    if role == "shards":
        from autotransfer.execution.shard_node import Dealer

        return Dealer(connection, int(cpus)).serve()
    connection.send(living_nodes())

    # Only now, so that Ray's daemons start during Tune's slow import.
    from autotransfer.execution.scheduler import serve

    serve(connection, living_nodes)


def living_nodes() -> Nodes:
    return [node["Resources"] for node in ray.nodes() if node["Alive"]]


def _start(cpus: int) -> None:
    import joblib

    # Ray starts a worker a core in advance. Beside a GPU, most of them would never be used.
    if not shutil.which("nvidia-smi"):
        os.environ["RAY_preload_python_modules"] = "torch,ray.tune"  # noqa: SIM112
    # Unlike Ray's own count, joblib's respects the affinity mask as well as a container's quota.
    cpus = cpus or max(1, min(joblib.cpu_count(), (memory_budget() - LIBRARY_BYTES) // WORKER_BYTES))
    start_minimal_ray(os.environ["RAY_TMPDIR"], num_cpus=cpus, log_to_driver=False, logging_level=logging.ERROR)


def _join(address: str) -> None:
    # A job says itself what its workers get.
    code = None if JOB_VARIABLE in os.environ else PACKAGE_ONLY
    try:
        ray.init(address, log_to_driver=False, logging_level=logging.ERROR, runtime_env=code)
    except AuthenticationError:
        raise refusal(address) from None
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise InputError(
            f"The Ray cluster at {address} cannot be joined: {error.__cause__ or error}\n--address works on a node of "
            "the cluster, with its versions of Ray and Python. From elsewhere, use autotransfer submit."
        ) from None
