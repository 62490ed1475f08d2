"""The two hidden commands that `submit` has a cluster's head run."""

import io
import os
import time
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer

from autotransfer.cli.prepare import trials_for_search
from autotransfer.cli.search import search_and_tell
from autotransfer.errors import InputError
from autotransfer.registry import load_plugin

SERVICES = ("storage", "optuna_storage", "tracking_uri")


def job_search(name: str) -> None:
    from autotransfer.execution.cluster import PACKAGE_ONLY, Cluster
    from autotransfer.execution.ray_internals import replace_job_runtime
    from autotransfer.execution.remote.delivery import pack_results
    from autotransfer.execution.remote.order import Order, travelled_trials
    from autotransfer.execution.remote.remote_data import local_copy
    from autotransfer.search.preparation import reading_for
    from autotransfer.store.folder import RunFolder
    from autotransfer.tracking import addresses
    from autotransfer.tracking.head_start import follower_head_start
    from autotransfer.trials.memory import memory_limited

    started, out = time.monotonic(), _folder(name)
    order = Order.unpack(out)
    if order.known and not ((out / "run.json").exists() and RunFolder(out).marker()["search"] == order.known):
        raise InputError(
            f"This cluster no longer has the search whose results your folder holds ({out} on its head), and a new "
            "one would replace them. Choose another --out."
        )
    asked = order.request.services
    databases: dict[str, Any] = {
        key: getattr(asked, key) or os.environ.get(f"AUTOTRANSFER_{key.upper()}") or None for key in SERVICES
    }
    request = replace(order.request, services=replace(asked, **databases))
    # The job's folder stays on the head. It would bring each node the trials a second time, and any password.
    replace_job_runtime(PACKAGE_ONLY)
    with (
        memory_limited(request.memory),
        follower_head_start(out, request.services),
        Cluster(request.services) as cluster,
    ):
        cluster.start()
        for plugin in order.plugins:
            load_plugin(Path(plugin))
        trials = travelled_trials()
        if trials is None:
            with local_copy(order.data) as path:
                trials = trials_for_search(path, reading_for(request, order.reading), request)
            trials = replace(trials, source=addresses.public(order.data))
        # The closing lines name this machine's paths. The submitter prints its own.
        with redirect_stdout(io.StringIO()):
            search_and_tell(trials, request, started, cluster)
    # Here, since the job that fetches the results does not know the ledger's password.
    pack_results(RunFolder(out), request.services.storage)


def job_results(name: str) -> None:
    from autotransfer.execution.remote.delivery import as_text

    typer.echo(as_text(_folder(name)))


def _folder(name: str) -> Path:
    """The search's folder on the head. It outlasts the job's own, so that a later job resumes the search."""
    return Path(os.environ.get("AUTOTRANSFER_RUNS") or "~/autotransfer-runs").expanduser() / name
