"""`autotransfer search`."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotransfer.cli import search_options as flags
from autotransfer.cli.data_options import DATA_HELP, read_with_progress, with_data_options
from autotransfer.search.request import Request, Services

if TYPE_CHECKING:
    from autotransfer.data.trials import Trials
    from autotransfer.search.execution.cluster import Cluster

INTERRUPTED = 130


@with_data_options
def search(
    data: Annotated[str, typer.Argument(help=DATA_HELP)],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The search's folder. The same command again resumes it.")],
    reading: dict[str, Any],
    space: flags.Space = "default",
    changes: flags.Changes = None,
    trials: flags.Trials = None,
    epochs: flags.Epochs = None,
    folds: flags.Folds = None,
    duration: flags.Time = None,
    seed: flags.Seed = 0,
    holdout: flags.Holdout = None,
    align: flags.Align = False,
    workers: flags.Workers = None,
    gpus_per_trial: flags.Gpus = None,
    address: Annotated[
        str | None, typer.Option(metavar="RAY", help="Join this Ray cluster.", rich_help_panel=flags.WHERE)
    ] = None,
    storage: flags.Storage = None,
    optuna_storage: flags.OptunaStorage = None,
    tracking_uri: flags.TrackingUri = None,
) -> None:
    """Find, train and save the model that serves unseen people best."""
    started = time.monotonic()
    request = Request(
        out=out,
        space=space,
        changes=flags.parse_changes(changes),
        trials=trials,
        epochs=epochs,
        folds=folds,
        time=flags.parse_duration(duration),
        seed=seed,
        holdout=flags.parse_subjects(holdout),
        align=align,
        services=Services(workers, gpus_per_trial, address, storage, optuna_storage, tracking_uri),
    )
    from autotransfer.search.execution.cluster import Cluster

    with _interruptible(out), Cluster(request.services) as cluster:
        cluster.start()  # while torch is imported
        from autotransfer.search.preparation import resolve_space

        resolve_space(request)  # before the recordings, which may take minutes to read
        search_and_tell(read_with_progress(data, reading, holdout=request.holdout), request, started, cluster)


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
