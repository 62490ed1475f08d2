"""`autotransfer search`."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotransfer.cli.data_options import DATA_HELP, with_data_options
from autotransfer.cli.prepare import trials_for_search
from autotransfer.cli.search_options import WHERE, with_search_options
from autotransfer.errors import InputError
from autotransfer.request import Request

if TYPE_CHECKING:
    from autotransfer.execution.cluster import Cluster
    from autotransfer.trials.trials import Trials

INTERRUPTED = 130


@with_data_options
@with_search_options
def search(
    data: Annotated[str, typer.Argument(help=DATA_HELP)],
    request: Request,
    reading: dict[str, Any],
    address: Annotated[
        str | None, typer.Option(metavar="RAY", help="Join this Ray cluster.", rich_help_panel=WHERE)
    ] = None,
) -> None:
    """Find, train and save the model that serves unseen people best."""
    started = time.monotonic()
    request = replace(request, services=replace(request.services, address=address))
    from autotransfer.execution.cluster import Cluster
    from autotransfer.tracking.head_start import follower_head_start
    from autotransfer.trials.memory import memory_limited

    services = request.services
    if address and services.workers == 0:
        raise InputError("--workers 0 runs the fits in this process, and --address on a cluster. Leave one out.")
    with (
        _interruptible(request.out),
        memory_limited(request.memory),
        Cluster(services) as cluster,
        follower_head_start(request.out, services),
    ):
        if address or (services.workers != 0 and request.space != "instant"):
            cluster.start()  # while torch is imported
        from autotransfer.search.preparation import reading_for, resolve_space

        # Before the recordings, which may take minutes to read.
        if not resolve_space(request).trains_networks and not address:
            cluster.close()
        reading = reading_for(request, reading)
        search_and_tell(trials_for_search(data, reading, request), request, started, cluster)


def search_and_tell(trials: "Trials", request: Request, started: float, cluster: "Cluster | None" = None) -> None:
    from autotransfer.cli.progress import terminal_observer
    from autotransfer.report.page import write_report
    from autotransfer.report.sentences import closing_lines
    from autotransfer.search.run import run_search

    with _interruptible(request.out), terminal_observer() as observer:
        summary = run_search(trials, request, observer, write_report, started, cluster)
    typer.echo("\n".join(closing_lines(summary, request.out)))


@contextmanager
def _interruptible(out: Path) -> Iterator[None]:
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        typer.echo(f"Interrupted. Run the same command again to resume; {out} keeps every finished fit.", err=True)
        raise typer.Exit(INTERRUPTED) from None
    finally:
        signal.signal(signal.SIGTERM, before)
