"""Ray's Jobs API, with its failures in a user's words."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from autotransfer.errors import InputError, SearchError
from autotransfer.execution.cluster import refusal
from autotransfer.execution.ray_internals import job_setup_hook, jobs_client
from autotransfer.switches import SILENT, environment

PYTHON_VARIABLE = "AUTOTRANSFER_PYTHON"
# To connect, and then between two packets.
TIMEOUT_SECONDS = (10, 120)


class UnreachableError(InputError):
    """Nothing answers at the address, perhaps only for now."""


@dataclass(frozen=True)
class JobState:
    """A job's state. `status` is Ray's: PENDING, RUNNING, SUCCEEDED, FAILED or STOPPED."""

    status: str
    exit_code: int | None
    message: str

    @property
    def ended(self) -> bool:
        return self.status not in ("PENDING", "RUNNING")


def jobs_address(text: str) -> str:
    address = (text if "://" in text else f"http://{text}").rstrip("/")
    try:
        parts = urlsplit(address)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and "@" not in address
    except ValueError:
        sound = False
    if not sound:
        raise InputError("--address takes the URL of a Ray head's dashboard, such as http://127.0.0.1:8265.")
    return address


class Jobs:
    """The jobs of one cluster.

    Ray takes the token from RAY_AUTH_TOKEN, the file that RAY_AUTH_TOKEN_PATH names, or ~/.ray/auth_token.
    """

    def __init__(self, address: str) -> None:
        self.address = address
        # The variable would otherwise win over the argument.
        with environment(SILENT | {"RAY_API_SERVER_ADDRESS": address}), self._translated():
            logging.getLogger("ray").handlers = [logging.NullHandler()]
            self._client = jobs_client(address, TIMEOUT_SECONDS)

    def submit(self, job: str, command: str, folder: Path) -> None:
        """Run `autotransfer COMMAND` in a copy of `folder`, whose package wins over an installed one."""
        runtime = {"working_dir": str(folder), "env_vars": job_setup_hook(name_python)}
        entrypoint = f'exec "${{{PYTHON_VARIABLE}:-python}}" -m autotransfer {command}'
        with self._translated():
            self._client.submit_job(entrypoint=entrypoint, submission_id=job, runtime_env=runtime)

    def state(self, job: str) -> JobState | None:
        """The job's state, or None if the cluster does not know the job, as after a restart."""
        with self._translated():
            try:
                found = self._client.get_job_info(job)
            except RuntimeError as error:
                if "status code 404" in str(error):
                    return None
                raise
        return JobState(found.status.value, found.driver_exit_code, found.message or "")

    def log(self, job: str) -> str:
        with self._translated():
            return str(self._client.get_job_logs(job))

    def stop(self, job: str) -> None:
        with self._translated():
            self._client.stop_job(job)

    def forget(self, job: str) -> None:
        with self._translated():
            self._client.delete_job(job)

    @contextmanager
    def _translated(self) -> Iterator[None]:
        from ray.exceptions import AuthenticationError

        try:
            yield
        except AuthenticationError:
            raise refusal(self.address) from None
        except (OSError, ValueError, KeyError) as error:  # those of requests are OSErrors
            if getattr(error, "filename", None):
                raise
            raise UnreachableError(
                f"No Ray Jobs API answers at {self.address}. Check that the cluster is up, and that --address names "
                "its dashboard (port 8265 by default)."
            ) from None
        except RuntimeError as error:
            raise SearchError(f"The cluster at {self.address} failed a request: {str(error)[:500]}") from None


def name_python() -> None:
    """Tell the job's command which Python runs Ray, since `python` on the PATH need not be that one."""
    os.environ.setdefault(PYTHON_VARIABLE, sys.executable)
