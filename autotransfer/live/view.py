"""The terminal's view: class probabilities, the signal's health and the delay."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from rich.bar import Bar
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from autotransfer.live.decisions import Decision
from autotransfer.live.health import GOOD

REDRAW_SECONDS, BAR_WIDTH, MOST_CLASSES = 0.1, 30, 12


class View:
    """Draws only when `refresh` is called, between decisions, so that no other thread competes with decoding."""

    def __init__(self, console: Console, classes: Sequence[Any], health: Callable[[], str]) -> None:
        self._classes, self._health = classes, health
        self._decision: Decision | None = None
        self._delay: float | None = None
        self._drawn_at = 0.0
        self.live = Live(console=console, auto_refresh=False, redirect_stdout=False, get_renderable=self._table)

    def send(self, decision: Decision, delay: float | None) -> None:
        self._decision, self._delay = decision, delay

    def refresh(self) -> None:
        if time.monotonic() > self._drawn_at + REDRAW_SECONDS:
            self.live.refresh()
            self._drawn_at = time.monotonic()

    def _table(self) -> Table:
        decision, health = self._decision, self._health()
        is_current = decision is not None and decision.health == health
        shares = decision.probabilities if decision else dict.fromkeys(self._classes, 0.0)
        shown = sorted(shares, key=shares.__getitem__)[-MOST_CLASSES:]
        table = Table.grid(padding=(0, 2))
        for name in filter(shown.__contains__, shares):
            is_chosen = is_current and decision is not None and name == decision.prediction
            bar = Bar(1, 0, shares[name], width=BAR_WIDTH, color="green" if is_chosen else "bright_black")
            row = Table.grid(padding=(0, 1))
            row.add_row(f"{shares[name]:.2f}", bar)
            table.add_row(Text(str(name), "bold" if is_chosen else ""), row)
        if decision is not None:
            answer = "do not know" if decision.prediction is None else decision.prediction
            table.add_row("Decision", Text(f"{answer}, at {decision.onset:.2f} s" if is_current else "none"))
        table.add_row("Signal", Text(health, "" if health == GOOD else "yellow"))
        if self._delay is not None:
            table.add_row("Delay", f"{1000 * self._delay:.0f} ms")
        return table
