"""Arguments in, text out. Each command imports what it needs when it runs, so that `--help` is instant."""

import atexit
import gc
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from autotransfer.cli.calibrate import calibrate
from autotransfer.cli.demo import demo
from autotransfer.cli.evaluate import evaluate
from autotransfer.cli.export import export
from autotransfer.cli.help import Command, Program
from autotransfer.cli.inspect import inspect
from autotransfer.cli.job import job_results, job_search
from autotransfer.cli.leaderboard import compare, leaderboard
from autotransfer.cli.live import live
from autotransfer.cli.predict import predict
from autotransfer.cli.prepare import prepare
from autotransfer.cli.report import report
from autotransfer.cli.robustness import robustness
from autotransfer.cli.search import search
from autotransfer.cli.select import select
from autotransfer.cli.status import status
from autotransfer.cli.submit import attach, stop, submit
from autotransfer.cli.ui import ui
from autotransfer.errors import InputError, SearchError
from autotransfer.registry import load_plugin

YOUNG_COLLECTIONS_TO_A_FULL_ONE = 300
COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Make a model": [demo, inspect, prepare, search],
    "Use it on a new person": [predict, calibrate, evaluate, live, export],
    "Examine the results": [status, leaderboard, compare, report, ui, robustness, select],
    "Search on a cluster": [submit, attach, stop],
}

app = typer.Typer(cls=Program, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
for heading, commands in COMMANDS.items():
    for command in commands:
        app.command(cls=Command, rich_help_panel=heading)(command)
app.command(hidden=True)(job_search)
app.command(hidden=True)(job_results)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(version("autotransfer"))
        raise typer.Exit


@app.callback()
def _options(
    plugin: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE.py", help="Run this file first, for the models or methods that it registers."),
    ] = None,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Biosignal models that work on people they have never seen, with an honest figure for how well."""
    for path in plugin or ():
        load_plugin(path)


def main() -> None:
    """Exits with 2 for a mistake of the user's, and with 1 where sound input could not be worked on."""
    # The libraries' imports make a million objects and no garbage. Going through them all again and again, and once
    # more on the way out, takes two seconds of a short command.
    gc.set_threshold(*gc.get_threshold()[:2], YOUNG_COLLECTIONS_TO_A_FULL_ONE)
    atexit.register(gc.freeze)
    try:
        app(prog_name="autotransfer")
    except (InputError, SearchError) as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if error.filename is None:
            raise
        typer.echo(f"Error: {error.filename}: {error.strerror}.", err=True)
        sys.exit(2)
