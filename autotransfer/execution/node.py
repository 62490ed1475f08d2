"""The process that holds the connection to Ray. `cluster.py` starts it, and ends it without warning."""

import logging
import os
import shutil
import sys
from multiprocessing.connection import Connection
from pathlib import Path

import ray
from ray.exceptions import AuthenticationError

from autotransfer.errors import InputError
from autotransfer.execution.capacity import Nodes
from autotransfer.execution.cluster import JOB_VARIABLE


def main() -> None:
    descriptor, address, cpus = sys.argv[1:]
    line = Connection(int(descriptor))
    os.set_inheritable(line.fileno(), False)
    try:
        if address:
            _join(address)
        else:
            _start(int(cpus))
    except InputError as error:
        line.send(error)
        return
    line.send(living_nodes())

    # Only now, so that Ray's daemons start during Tune's slow import.
    from autotransfer.execution.scheduler import serve

    serve(line, living_nodes)


def living_nodes() -> Nodes:
    return [node["Resources"] for node in ray.nodes() if node["Alive"]]


def _start(cpus: int) -> None:
    import joblib
    from ray._private import node, utils

    # Each costs a second or two at start-up, and a private instance has no use for an autoscaler, a dashboard or
    # forwarded logs. `ray.init` has no switch for them; should Ray rename these, they merely start again.
    for daemon in ("start_monitor", "start_api_server", "start_log_monitor"):
        setattr(node.Node, daemon, lambda *_, **__: None)
    utils.get_dashboard_dependency_error = lambda: ImportError("only the minimal agent is wanted")
    # Ray starts a worker a core in advance. Beside a GPU, most of them would never be used.
    if not shutil.which("nvidia-smi"):
        os.environ["RAY_preload_python_modules"] = "torch,ray.tune"  # noqa: SIM112
    ray.init(
        "local",
        # Unlike Ray's own count, this one respects the affinity mask as well as a container's quota.
        num_cpus=cpus or joblib.cpu_count(),
        include_dashboard=False,
        log_to_driver=False,
        logging_level=logging.ERROR,
        _temp_dir=os.environ["RAY_TMPDIR"],
    )


def _join(address: str) -> None:
    # A job's workers already have the job's code. Otherwise they get this very version, installed there or not.
    code = None if JOB_VARIABLE in os.environ else {"py_modules": [str(Path(__file__).parents[1])]}
    try:
        ray.init(address, log_to_driver=False, logging_level=logging.ERROR, runtime_env=code)
    except AuthenticationError:
        raise InputError(
            f"The Ray cluster at {address} wants a token, and got none or a wrong one. Set RAY_AUTH_TOKEN to its own."
        ) from None
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise InputError(
            f"The Ray cluster at {address} cannot be joined: {error.__cause__ or error}\n--address works on a node of "
            "the cluster, with its versions of Ray and Python. From elsewhere, use autotransfer submit."
        ) from None
