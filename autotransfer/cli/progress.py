"""A running search on standard error: a live bar on a terminal, plain lines elsewhere."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import typer
from rich import progress as bars
from rich.console import Console

from autotransfer.progress import Observer, Progress

LINE_SECONDS = 10
STAGES = {
    "baselines": "baselines",
    "heads": "exact heads",
    "head_tune": "censored heads",
    "backbone": "networks",
    "tune": "censors and settings",
    "compare": "twins",
    "validate": "finalists",
}


class Lines(Observer):
    """A line for each new stage, for the first forecast, and then every few seconds."""

    def __init__(self) -> None:
        self._last = -math.inf
        self._shown: tuple[str, bool] | None = None
        self._reached = 0

    def say(self, text: str) -> None:
        typer.echo(text, err=True)

    def warn(self, text: str) -> None:
        self.say(f"Warning: {text}")

    def update(self, progress: Progress) -> None:
        stage = self._stage(progress)
        showing = stage, progress.seconds_left is not None or bool(self._shown and self._shown[1])
        if showing != self._shown or time.monotonic() - self._last >= LINE_SECONDS:
            self._last, self._shown = time.monotonic(), showing
            self.say(f"{stage}: {_figures(progress)}")

    def _stage(self, progress: Progress) -> str:
        """The furthest stage so far, as an earlier one may get a late fit."""
        if progress.stage not in progress.stages:
            return STAGES.get(progress.stage, progress.stage)
        self._reached = min(max(self._reached, progress.stages.index(progress.stage)), len(progress.stages) - 1)
        stage = progress.stages[self._reached]
        return f"Stage {self._reached + 1} of {len(progress.stages)}, {STAGES.get(stage, stage)}"


class Bar(Lines):
    def __init__(self, bar: bars.Progress) -> None:
        super().__init__()
        self._bar = bar
        self._task = bar.add_task("starting", total=None, figures="")

    def say(self, text: str) -> None:
        self._bar.console.print(text, markup=False, highlight=False, emoji=False)

    def update(self, progress: Progress) -> None:
        finished, figures = progress.done + progress.failed, _figures(progress)
        self._bar.update(
            self._task, description=self._stage(progress), completed=finished, total=progress.planned, figures=figures
        )


@contextmanager
def terminal_observer() -> Iterator[Observer]:
    console = Console(stderr=True)
    if not console.is_terminal:
        yield Lines()
        return
    columns = ("{task.description}", bars.BarColumn(bar_width=16), "{task.fields[figures]}")
    with bars.Progress(*columns, console=console, transient=True, refresh_per_second=2) as bar:
        yield Bar(bar)


def _figures(progress: Progress) -> str:
    parts = [f"{progress.done:,} of {progress.planned:,} fits done"]
    if progress.failed:
        parts.append(f"{progress.failed:,} failed")
    if progress.best is not None:
        parts.append(f"best validation score {progress.best:.3f}")
    if progress.seconds_left is not None:
        parts.append(f"about {_duration(progress.seconds_left)} left")
    return ", ".join(parts)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
