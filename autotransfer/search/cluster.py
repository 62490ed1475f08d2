"""A connection to Ray: a private one on loopback, or a cluster that is already there."""

import logging
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from autotransfer.search.request import Services
from autotransfer.search.switches import environment, stay_local


@dataclass(frozen=True)
class Workers:
    """How many fits run at once, and each one's share of a GPU."""

    count: int
    gpus: float


@contextmanager
def connect(services: Services) -> Iterator[Workers]:
    """Ray may be imported only from here on."""
    stay_local()
    # Ray would keep its token in the private home, where workers do not look. It reads the token once a process.
    os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))
    import ray

    with tempfile.TemporaryDirectory(prefix="at-") as home:
        # With this file in its home, Ray does not probe the clouds' metadata addresses.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        real_home = {"env_vars": {"HOME": os.path.expanduser("~")}}
        try:
            with environment({"HOME": home}):
                ray.init(
                    "local",
                    num_cpus=services.workers,
                    include_dashboard=False,
                    log_to_driver=False,
                    logging_level=logging.ERROR,
                    runtime_env=real_home,
                    _temp_dir=home,
                )
            yield Workers(int(ray.cluster_resources()["CPU"]), services.gpus_per_trial or 0)
        finally:
            ray.shutdown()
