"""A search that runs as a job on a cluster, seen from the folder that is to receive its results."""

import json
import re
import shlex
import tempfile
import time
import uuid
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

from autotransfer.errors import InputError, SearchError
from autotransfer.execution.remote.delivery import unpack_results
from autotransfer.execution.remote.jobs import Jobs, JobState, UnreachableError
from autotransfer.execution.remote.order import Order
from autotransfer.files import write_json
from autotransfer.resources import copy_package
from autotransfer.store.folder import OUTPUTS, TICKET, RunFolder
from autotransfer.trials.trials import Trials

POLL_SECONDS = 1
OUTAGE_SECONDS = 120
RAYS_OWN_LINE = re.compile(r"Running entrypoint for job |\d{4}-\d\d-\d\d [\d:,]+\s+INFO ")


@dataclass(frozen=True)
class Ticket:
    """Where a submitted search runs.

    `name` is its folder on the cluster, `job` its latest job, and `digest` identifies that job's data and settings.
    """

    address: str
    name: str
    job: str
    digest: str

    @classmethod
    def read(cls, out: Path) -> Self:
        try:
            return cls(**json.loads((out / TICKET).read_bytes()))
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{out} holds no {TICKET}. Name the --out folder of an autotransfer submit.") from None
        except (ValueError, TypeError):
            raise InputError(f"{out / TICKET} is damaged. Restore it from a copy.") from None


class Submission:
    """Sends, follows and stops a search's job. `say` gets the job's log, line by line, and remarks of our own."""

    def __init__(self, out: Path, jobs: Jobs, say: Callable[[str], object]) -> None:
        self._out = out
        self._jobs = jobs
        self._say = say

    def send(self, order: Order, trials: Trials | None) -> None:
        """Start a job, which begins, resumes or extends the search, unless this very order is running already."""
        earlier = self._earlier_ticket()
        if (self._out / "run.json").exists():
            order = replace(order, known=RunFolder(self._out).marker()["search"])
        with tempfile.TemporaryDirectory() as scratch:
            digest = order.pack(Path(scratch), trials)
            if earlier and (state := self._jobs.state(earlier.job)) and not state.ended:
                if digest != earlier.digest:
                    raise InputError(
                        f"A job with other data or settings is still running for {self._out}. Wait for it, choose "
                        f"another --out, or end it with: {self._command('stop')}"
                    )
                self._say(f"Job {earlier.job} is running already.")
                return
            readable = re.sub(r"[^A-Za-z0-9_-]", "_", self._out.resolve().name)[:40].lstrip("-")
            name = earlier.name if earlier else f"{readable}-{_unique()}"
            ticket = Ticket(self._jobs.address, name, f"{name}-{_unique()}", digest)
            # First, so that a job is never left running that no folder knows of.
            self._out.mkdir(parents=True, exist_ok=True)
            write_json(self._out / TICKET, asdict(ticket))
            self._jobs.submit(ticket.job, shlex.join(["job-search", "--", name]), Path(scratch))
        self._say(f"Submitted job {ticket.job} to {ticket.address}.")

    def follow(self) -> None:
        """Show the job's log until it ends, and fetch its results."""
        ticket = Ticket.read(self._out)
        state = self._wait(ticket.job, shown=True)
        again = "Repeat its submit command to resume the search; no finished fit is lost."
        if state is None:
            raise SearchError(f"The cluster at {self._jobs.address} does not know job {ticket.job}. {again}")
        if state.status == "STOPPED":
            raise SearchError(f"Job {ticket.job} was stopped. {again}")
        if state.exit_code == 2:
            raise InputError(f"The cluster refused job {ticket.job}, for the reason above.")
        if state.status == "FAILED":
            # With an exit code, Ray's message only repeats the log.
            cause = f"exit code {state.exit_code}" if state.exit_code else state.message[-500:]
            raise SearchError(f"Job {ticket.job} failed ({cause}). {again}")
        self._fetch(ticket)

    def stop(self) -> bool:
        """Stop the job, and return whether it was running."""
        job = Ticket.read(self._out).job
        state = self._jobs.state(job)
        if state is None or state.ended:
            return False
        self._jobs.stop(job)
        self._wait(job, shown=False)
        return True

    def _earlier_ticket(self) -> Ticket | None:
        if (self._out / TICKET).exists():
            return Ticket.read(self._out)
        taken = [name for name in ("run.json", *OUTPUTS) if (self._out / name).exists()]
        if taken:
            raise InputError(f"{self._out} holds a {taken[0]} that no job brought back. Choose another --out.")
        return None

    def _fetch(self, ticket: Ticket) -> None:
        self._say("Fetching the results.")
        job = f"{ticket.name}-results-{_unique()}"
        with tempfile.TemporaryDirectory() as scratch:
            copy_package(Path(scratch))
            self._jobs.submit(job, shlex.join(["job-results", "--", ticket.name]), Path(scratch))
        state = self._wait(job, shown=False)
        if state is None or state.status != "SUCCEEDED":
            cause = state.message[-500:].strip() if state else "the cluster forgot the request"
            raise SearchError(f"The results could not be fetched: {cause}\nTry again with: {self._command('attach')}")
        unpack_results(self._jobs.log(job), self._out)
        self._jobs.forget(job)

    def _wait(self, job: str, shown: bool) -> JobState | None:
        heard, lines = time.monotonic(), 0
        while True:
            try:
                state = self._jobs.state(job)
                if shown and state and state.status != "PENDING":
                    whole = self._jobs.log(job).split("\n")[:-1]
                    for line in whole[lines:]:
                        if not RAYS_OWN_LINE.match(line):
                            self._say(line)
                    lines = max(lines, len(whole))
                if state is None or state.ended:
                    return state
                heard = time.monotonic()
            except (UnreachableError, SearchError):
                if time.monotonic() - heard > OUTAGE_SECONDS:
                    raise SearchError(
                        f"The cluster at {self._jobs.address} no longer answers. The job may well go on; follow it "
                        f"again with: {self._command('attach')}"
                    ) from None
            time.sleep(POLL_SECONDS)

    def _command(self, name: str) -> str:
        return shlex.join(["autotransfer", name, str(self._out)])


def _unique() -> str:
    return uuid.uuid4().hex[:6]
