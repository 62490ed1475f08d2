"""The terminal's view: class probabilities, the signal's health and the delay."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rich.bar import Bar
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from autotransfer.live.decisions import Decision
from autotransfer.live.health import GOOD

REDRAW_SECONDS, BAR_WIDTH, MOST_CLASSES, MOST_CHOICES = 0.1, 30, 12, 8


class View:
    """Draws only when `refresh` is called, between decisions, so that no other thread competes with decoding."""

    def __init__(self, console: Console, classes: Sequence[Any], health: Callable[[], str]) -> None:
        self._classes, self._health = classes, health
        self._decision: Decision | None = None
        self._delay: float | None = None
        self._drawn_at = 0.0
        self._choices: deque[str] = deque(maxlen=MOST_CHOICES)
        self.live = Live(console=console, auto_refresh=False, redirect_stdout=False, get_renderable=self._table)

    def send(self, decision: Decision, delay: float | None) -> None:
        if decision.choice:
            self._choices.append(decision.choice.prediction)
        if decision.probabilities or not decision.choice:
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
        if decision is not None and not decision.probabilities:
            for name, text in list(_values(decision))[:MOST_CLASSES]:
                table.add_row(Text(name), Text(text if is_current else "none"))
        elif decision is not None:
            answer = "do not know" if decision.prediction is None else decision.prediction
            table.add_row("Decision", Text(f"{answer}, at {decision.onset:.2f} s" if is_current else "none"))
        if self._choices:
            table.add_row("Choices", Text("  ".join(self._choices)))
        table.add_row("Signal", Text(health, "" if health == GOOD else "yellow"))
        if self._delay is not None:
            table.add_row("Delay", f"{1000 * self._delay:.0f} ms")
        return table


def _values(decision: Decision) -> Iterator[tuple[str, str]]:
    """Each output's name, and its value and interval in words."""
    parts = decision.prediction, decision.low, decision.high
    for name in decision.prediction if isinstance(decision.prediction, dict) else [None]:
        value, low, high = (part[name] if isinstance(part, dict) else part for part in parts)
        yield name or "Value", f"{value:.4g}" if low is None else f"{value:.4g}  ({low:.4g} to {high:.4g})"
