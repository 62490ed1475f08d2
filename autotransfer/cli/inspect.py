"""`autotransfer inspect`: what a search would make of the data."""

from typing import Annotated, Any

import typer

from autotransfer.cli.data_options import DATA_HELP, read_with_progress, with_data_options


@with_data_options
def inspect(data: Annotated[str, typer.Argument(metavar="DATA", help=DATA_HELP)], *, reading: dict[str, Any]) -> None:
    """Show subjects, classes, channels, rate and warnings."""
    typer.echo(read_with_progress(data, reading).X.shape)
