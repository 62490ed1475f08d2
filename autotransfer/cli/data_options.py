"""The flags that say how DATA is read, shared by every command that takes it."""

import inspect
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotransfer.cli.flag_groups import flag_group
from autotransfer.reading.flags import flag

if TYPE_CHECKING:
    from autotransfer.trials.trials import Layout, Trials

DATA_HELP = (
    "A recording, a file of trials, a folder, a manifest, a dataset YAML file, a trial store, or physionet:imagery."
)
LINE_SECONDS = 3
Pair = tuple[float, float]
FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "events": (str, "T1=left,T2=right", "The events that start a trial, each with its class."),
    "window": (Pair, "START STOP", "A trial's span, in seconds after its event."),
    "step": (float, "SECONDS", "Cut a window this often, for as long as an event or a label lasts."),
    "band": (Pair, "LOW HIGH", "Band-pass filter, in Hz."),
    "resample": (float, "HZ", "Bring every recording to this rate."),
    "notch": (str, "HZ,HZ,...", "Remove these frequencies, such as the mains' 50 or 60."),
    "reference": (str, "average|A,B", "Subtract the mean of all channels, or of these."),
    "baseline": (Pair, "START STOP", "Subtract each trial's mean over this part of its window."),
    "reject": (float, "SIZE", "Drop trials that exceed this from peak to peak, in the data's unit: 150e-6 for EDF."),
    "scale": (str, "FACTOR", "Multiply the signal by this, or single channels, as in C4=0.001."),
    "target": (str, "A,B,...", "The columns, arrays or channels to predict, in place of the labels."),
    "task": (str, "TASK", "classification or regression. By default, numbers that are not whole mean regression."),
    "columns": (str, "A,B,...", "Add these channels or markers to the table of trials."),
    "channels": (str, "A,B,...", "Use these channels, in this order."),
    "drop_channels": (str, "A,B,...", "Leave these channels out."),
    "common_channels": (bool, None, "Use only the channels that every file has."),
    "pattern": (str, "TEXT", "Which files to read and what their names say, as in 'S{subject}_{label}.edf'."),
    "sfreq": (float, "HZ", "The sampling rate of files that state none."),
    "label_column": (str, "NAME", "The column, variable or trigger channel with the labels."),
    "time_unit": (str, "s|ms|us", "The unit of a signal table's time column."),
    "signal": (str, "NAME", "The XDF stream, sheet or variable to read, where a file holds several."),
    "axes": (str, "A,B,C", "The order of an array's axes, as in channels,samples,trials."),
    "drop_wild": (bool, None, "Leave out trials that are 100 or more times the size of the others."),
    "keep_units": (bool, None, "Do not rescale a recording that seems to be in other units."),
    "missing_channels": (str, "refuse|fill", "With a model: fill estimates missing or flat channels from the others."),
}


def _parameters() -> Iterator[inspect.Parameter]:
    for name, (kind, metavar, text) in FLAGS.items():
        option = typer.Option(flag(name), metavar=metavar, help=text, rich_help_panel="Reading recordings")
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        yield inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _given(**flags: Any) -> dict[str, Any]:
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in flags.items()
        if value is not None and value is not False
    }


with_data_options = flag_group("reading", _parameters(), _given)


def read_with_progress(
    source: str | PathLike[str],
    reading: Mapping[str, Any],
    layout: "Layout | None" = None,
    holdout: Collection[str] = (),
) -> "Trials":
    from autotransfer.reading.read import read_trials

    with progress_bar() as progress:
        return read_trials(source, reading, layout=layout, progress=progress, holdout=holdout)


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int, str], None]]:
    """A bar on a terminal; elsewhere a plain line every few seconds."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    if not console.is_terminal:
        due = 0.0

        def line(done: int, total: int, name: str) -> None:
            nonlocal due
            if total > 1 and time.monotonic() >= due:
                due = time.monotonic() + LINE_SECONDS
                typer.echo(f"Reading {done + 1} of {total}: {name}", err=True)

        yield line
        return
    file = TextColumn("{task.description}", markup=False)
    columns = ("Reading", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), file)
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total, name: bar.update(task, completed=done, total=total, description=name)
