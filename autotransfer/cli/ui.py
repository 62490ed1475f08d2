"""`autotransfer ui`."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from autotransfer.cli import search_options as flags
from autotransfer.request import Services


def ui(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A search's --out folder.")],
    mlflow_port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="P", help="MLflow's port: 5000, or else any free one.")
    ] = None,
    optuna_port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="P", help="Optuna's port: 8080, or else any free one.")
    ] = None,
    storage: flags.Storage = None,
    optuna_storage: flags.OptunaStorage = None,
    tracking_uri: flags.TrackingUri = None,
) -> None:
    """Open a search in the MLflow UI and optuna-dashboard, on this machine only, during or after the search."""
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        from autotransfer.cli.progress import Lines
        from autotransfer.store.folder import RunFolder
        from autotransfer.tracking.dashboards import serve

        serve(
            RunFolder(folder),
            Services(storage=storage, optuna_storage=optuna_storage, tracking_uri=tracking_uri),
            {"MLflow": mlflow_port, "Optuna": optuna_port},
            Lines(),
            lambda product, address: typer.echo(f"{product}  {address}"),
        )
