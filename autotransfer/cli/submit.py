"""`autotransfer submit`, `attach` and `stop`: a search as a job on a Ray cluster."""

import json
import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotransfer.cli.data_options import DATA_HELP, read_with_progress, with_data_options
from autotransfer.cli.search import INTERRUPTED
from autotransfer.cli.search_options import with_search_options
from autotransfer.errors import InputError
from autotransfer.request import Request

if TYPE_CHECKING:
    from autotransfer.execution.remote.submission import Submission

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a submit.")]
Moved = Annotated[str | None, typer.Option(metavar="URL", help="The cluster's address, if it has changed.")]


@with_data_options
@with_search_options
def submit(
    context: typer.Context,
    data: Annotated[str, typer.Argument(help=f"{DATA_HELP} Or a URI that the cluster can read.")],
    address: Annotated[str, typer.Option(metavar="URL", help="The Ray head's dashboard. Its token: RAY_AUTH_TOKEN.")],
    request: Request,
    reading: dict[str, Any],
    detach: Annotated[bool, typer.Option("--detach", help="Return at once; attach fetches the results.")] = False,
    on_cluster: Annotated[bool, typer.Option("--on-cluster", help="DATA is a path on the cluster.")] = False,
) -> None:
    """Run a search on a Ray cluster, follow it, and bring back the model, summary and report."""
    if request.services.workers == 0:
        raise InputError(
            "--workers 0 runs the fits on this machine without Ray, so there is nothing to submit. "
            "Use autotransfer search for that, or leave the flag out."
        )
    from autotransfer.execution.remote.order import Order
    from autotransfer.search.preparation import prepare, reading_for, resolve_space

    resolve_space(request)
    submission = _submission(request.out, address)
    travelling = None
    if not (on_cluster or "://" in data):
        travelling = read_with_progress(data, reading_for(request, reading), holdout=request.holdout)
        prepare(travelling, request)  # a mistake shows here, not minutes later on the cluster
    plugins = [os.fspath(path) for path in context.find_root().params.get("plugin") or ()]
    submission.send(Order(request, data, reading, plugins), travelling)
    if detach:
        typer.echo(_next_steps(request.out))
    else:
        _follow(submission, request.out)


def attach(folder: Folder, address: Moved = None) -> None:
    """Follow a submitted search, and bring back its results."""
    _follow(_submission(folder, address), folder)


def stop(folder: Folder, address: Moved = None) -> None:
    """Stop a submitted search. Its submit command resumes it."""
    stopped = _submission(folder, address).stop()
    typer.echo("Stopped. Repeat the submit command to resume." if stopped else f"No job of {folder} is running.")


def _submission(out: Path, address: str | None) -> "Submission":
    from autotransfer.execution.remote.jobs import Jobs, jobs_address
    from autotransfer.execution.remote.submission import Submission, Ticket

    jobs = Jobs(jobs_address(address or Ticket.read(out).address))
    return Submission(out, jobs, lambda line: typer.echo(line, err=True))


def _follow(submission: "Submission", out: Path) -> None:
    try:
        submission.follow()
    except KeyboardInterrupt:
        typer.echo(f"Detached; the job goes on.\n{_next_steps(out)}", err=True)
        raise typer.Exit(INTERRUPTED) from None
    from autotransfer.report.sentences import closing_lines

    typer.echo("\n".join(closing_lines(json.loads((out / "summary.json").read_bytes()), out)))


def _next_steps(out: Path) -> str:
    folder = shlex.quote(str(out))
    return f"Follow it and fetch its results:  autotransfer attach {folder}\nStop it:  autotransfer stop {folder}"
