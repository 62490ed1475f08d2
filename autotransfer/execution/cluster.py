"""Ray, seen from the search: a private instance on loopback, or a cluster that is already there.

Ray and Tune live in a process of their own (`node.py`). Their output, signal handlers, environment and global state
never touch the user's process, which may hold a Ray of its own, and they start while that process still imports torch.
"""

import os
import secrets
import socket
import sys
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from autotransfer.errors import InputError, SearchError
from autotransfer.execution.ray_internals import JOB_VARIABLE
from autotransfer.processes import Guarded
from autotransfer.request import Services
from autotransfer.switches import LOOPBACK_ONLY, ONE_THREAD, SILENT, private_home

# Workers get this very version of the package, installed there or not. Its compiled files would triple the transfer.
PACKAGE_ONLY = {"py_modules": [str(Path(__file__).parents[1])], "excludes": ["__pycache__"]}
CONNECT_SECONDS = 20
GRPC_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
PRIVATE_RAY = {
    "RAY_AUTH_MODE": "token",
    # Where /dev/shm is small, as in a container, the object store is a file in the temporary folder.
    "RAY_OBJECT_STORE_ALLOW_SLOW_STORAGE": "1",
    # Nobody reads these, and they cost a busy machine's time.
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
}


class Cluster:
    """The process that talks to Ray. Nothing runs before `start`, and nothing is left after `close`.

    Its `role` is to run `fits` through Tune, or tasks over `shards`.
    """

    def __init__(self, services: Services, role: str = "fits") -> None:
        self.services = services
        self._role = role
        # Outside a job, a forgotten RAY_ADDRESS must not send someone's recordings to a cluster.
        self.address = services.address or (os.environ.get("RAY_ADDRESS") if JOB_VARIABLE in os.environ else None)
        self._running: tuple[Guarded, Connection] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self) -> None:
        """Start Ray or join the cluster, without waiting for it."""
        if self._running:
            return
        if os.name != "posix":
            raise SearchError("A search on Ray needs Linux or macOS. On Windows, pass --workers 0, or run it in WSL.")
        if self.address and self.address != "auto":
            _check_head_answers(self.address)
        ours, theirs = Pipe()
        with theirs:
            code = "from autotransfer.execution.node import main; main()"
            arguments = [str(theirs.fileno()), self.address or "", str(self.services.workers or 0), self._role]
            command = [sys.executable, "-P", "-c", code, *arguments]
            process = Guarded(command, self._environment, pass_fds=[theirs.fileno()])
        self._running = process, ours

    def send(self, message: Any) -> None:
        # If Ray has gone, `receive` says why.
        with suppress(ConnectionError):
            self._connection.send(message)

    def send_bytes(self, content: memoryview) -> None:
        with suppress(ConnectionError):
            self._connection.send_bytes(content)

    def receive(self, seconds: float) -> Any:
        """The next message, or None if nothing came in that time."""
        try:
            message = self._connection.recv() if self._connection.poll(seconds) else None
        except (EOFError, ConnectionError):
            raise self.failure("Ray ended unexpectedly") from None
        if isinstance(message, InputError):
            raise message
        return message

    def failure(self, what: str) -> SearchError:
        log = self._running[0].log_tail() if self._running else ""
        advice = "Run the same command again to resume; no finished fit is lost."
        if log:
            advice += f" Ray's log ends:\n{log}"
        return SearchError(f"{what}. {advice}")

    def close(self) -> None:
        if self._running:
            (process, connection), self._running = self._running, None
            with connection:
                process.close()

    @property
    def _connection(self) -> Connection:
        assert self._running
        return self._running[1]

    def _environment(self, folder: Path) -> dict[str, str]:
        """The variables of Ray's process. One that joins a cluster takes its node's address, without a look-up."""
        path = [os.path.abspath(entry) for entry in (*sys.path, str(Path(__file__).parents[2]))]
        shared = SILENT | LOOPBACK_ONLY | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(path), "TMPDIR": str(folder)}
        if self.address:
            return {**os.environ, **shared, "RAY_TMPDIR": os.environ.get("RAY_TMPDIR") or _usual_temp()}
        foreign = ("RAY_ADDRESS", "RAY_AUTH_", "RAY_REDIS_", "RAY_GCS_", JOB_VARIABLE)
        own = {"RAY_AUTH_TOKEN": secrets.token_hex(32), "RAY_TMPDIR": str(folder)} | private_home(folder)
        kept = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
        return kept | shared | PRIVATE_RAY | own


def _usual_temp() -> str:
    """Where `ray start` left the address that `auto` looks for."""
    return os.environ.get("TMPDIR", "/tmp") if sys.platform == "linux" else "/tmp"


def _check_head_answers(address: str) -> None:
    """Refuse an address where no Ray head listens. Ray would go on trying it for minutes."""
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port or "/" in address or "@" in address:
        raise InputError(
            "--address takes a Ray head's HOST:PORT, or auto, and works on a node of that cluster. "
            "From elsewhere, use: autotransfer submit --address http://HOST:8265"
        )
    try:
        with socket.create_connection((host, port), CONNECT_SECONDS) as connection:
            connection.sendall(GRPC_GREETING)
            is_dashboard = connection.recv(5) == b"HTTP/"
    except OSError as error:
        raise InputError(
            f"No Ray cluster answers at {address} ({error.strerror or error}). "
            "Check --address, or leave it out to search on this machine."
        ) from None
    if is_dashboard:
        raise InputError(
            f"{address} is a web server, not a Ray head's own port (6379 by default). "
            f"If it is Ray's dashboard, use: autotransfer submit --address http://{address}"
        )


def refusal(address: str) -> InputError:
    """The error for a failed authentication. Ray gives the same one for a cluster that wants no token at all."""
    if os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled":
        return InputError(
            f"The Ray cluster at {address} wants a token, but RAY_AUTH_MODE is disabled here. "
            "Unset it, and set RAY_AUTH_TOKEN to the cluster's token."
        )
    return InputError(
        f"The Ray cluster at {address} refused the request: its token is missing or wrong. Set RAY_AUTH_TOKEN to the "
        "cluster's token or, if the cluster runs without one, set RAY_AUTH_MODE=disabled."
    )
