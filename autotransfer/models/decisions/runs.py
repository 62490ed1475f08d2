"""Which trials follow each other in time. A run never crosses a gap, a file, a session or a person."""

from typing import NamedTuple

import numpy as np
import pandas as pd

RECORDING = ("subject", "session", "file")
# The next trial may start this many steps after the last, or this many times sooner, and still follow it.
SLACK = 1.5
# This share of a recording's steps must be regular for its onsets to count as one timeline.
REGULAR = 0.8


class Runs(NamedTuple):
    """Trials in the order of time."""

    rows: np.ndarray
    """The table's rows: each recording's together, and the earliest first."""
    starts: np.ndarray
    """For each of `rows`, whether it follows no trial."""
    step: float | None
    """The usual seconds from one onset to the next, if the table has onsets."""
    reordered: int = 0
    """How many recordings had their trials out of order."""

    @property
    def consecutive(self) -> bool:
        """Whether most trials follow another."""
        return bool(self.starts.mean() <= 0.5)

    def backwards(self) -> "Runs":
        return self._replace(rows=self.rows[::-1], starts=np.roll(self.starts, -1)[::-1])

    def where(self, kept: np.ndarray) -> "Runs":
        """The runs of `table[kept]`. The mask must keep or drop each run whole."""
        return self._replace(
            rows=(np.cumsum(kept) - 1)[self.rows[kept[self.rows]]], starts=self.starts[kept[self.rows]]
        )

    def by_position(self) -> list[np.ndarray]:
        """The rows of every run's first trial, of its second, and so on. The longest run comes first in each."""
        first = np.flatnonzero(self.starts)
        lengths = np.diff(first, append=len(self.rows))
        first, lengths = first[np.argsort(-lengths, kind="stable")], np.sort(lengths)
        alive = len(lengths) - np.searchsorted(lengths, np.arange(lengths[-1]), side="right")
        return [self.rows[first[:count] + position] for position, count in enumerate(alive)]


def runs_of(table: pd.DataFrame, step: float | None = None) -> Runs:
    """Find the runs of a table of trials. Without onsets, a recording's rows are taken to follow each other."""
    recording = numbered(table, RECORDING)
    rows = np.argsort(recording, kind="stable")
    starts = np.diff(recording[rows], prepend=-1) != 0
    if not has_onsets(table):
        return Runs(rows, starts, None)
    onset, reordered = table["onset"].to_numpy(float), 0
    for own in np.split(rows, np.flatnonzero(starts)[1:]):
        if (np.diff(onset[own]) < 0).any() and _is_one_timeline(onset[own]):
            own[:] = own[np.argsort(onset[own])]
            reordered += 1
    steps = np.diff(onset[rows], prepend=np.nan)
    forward = steps[~starts & (steps > 0)]
    usual = float(f"{np.median(forward):.6g}") if len(forward) else None
    return Runs(rows, starts | ~is_step(steps, step or usual or np.nan), usual, reordered)


def has_onsets(table: pd.DataFrame) -> bool:
    return "onset" in table and bool(table["onset"].notna().any())


def is_step(seconds: np.ndarray | float, step: float) -> np.ndarray:
    return np.logical_and(seconds > step / SLACK, seconds < step * SLACK)


def numbered(table: pd.DataFrame, columns: tuple[str, ...]) -> np.ndarray:
    """A number for each combination of those columns that the table has, in the order of appearance."""
    present = [name for name in dict.fromkeys(columns) if name in table]
    if not present:
        return np.zeros(len(table), int)
    return table.groupby(present, sort=False, dropna=False, observed=True).ngroup().to_numpy()


def _is_one_timeline(onset: np.ndarray) -> bool:
    """Onsets that start again may instead be those of several recordings, which sorting would interleave."""
    steps = np.diff(np.sort(onset))
    return bool(steps.min() > 0 and is_step(steps, float(np.median(steps))).mean() >= REGULAR)
