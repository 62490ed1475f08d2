"""Commands that do not flicker: smoothing, a least confidence, and a dwell time before a command changes."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from autotransfer.errors import InputError
from autotransfer.models.decisions.context import Context

# A missed gesture costs as much as this many seconds of delay: about the time to try it again.
MISS_SECONDS = 2.0
UNDECIDED = -1


class Rule(NamedTuple):
    """How windows become commands. `smooth` counts the windows averaged, and `dwell` those waited for."""

    smooth: int = 1
    min_confidence: float = 0.0
    dwell: int = 0


class Setting(NamedTuple):
    """A rule, and what it gave the search's people on average."""

    smooth: int
    min_confidence: float
    dwell: int
    false_activations: float
    """A minute at rest: a cautious figure, which is never 0."""
    missed: float
    delay: float

    @property
    def cost(self) -> float:
        return self.delay + MISS_SECONDS * self.missed


@dataclass(frozen=True)
class Commands:
    """What a search measured of control. Each setting is the cheapest that has so few false activations."""

    rest: int
    step: float
    settings: list[Setting]

    def setting_for(self, false_activations: float) -> Setting:
        enough = [setting for setting in self.settings if setting.false_activations <= false_activations]
        if not enough:
            fewest = np.ceil(100 * min(setting.false_activations for setting in self.settings)) / 100
            raise InputError(
                f"The search's data cannot vouch for fewer than {fewest:g} false activations a minute. Ask for at "
                "least that, or search on recordings with more rest."
            )
        return min(enough, key=lambda setting: setting.cost)


class Stream:
    """Decides a window at a time, from that window and earlier ones. `rest` is the answer in doubt."""

    def __init__(self, rule: Rule, rest: int | None = None, context: Context | None = None, values: bool = False):
        self.rule, self._context, self._values = rule, context, values
        self._rest = UNDECIDED if rest is None else rest
        self.restart()

    def restart(self) -> None:
        """Forget the earlier windows, as after a gap."""
        self._recent: deque[np.ndarray] = deque(maxlen=self.rule.smooth)
        self._memory: np.ndarray | None = None
        self._command = self._candidate = self._rest
        self._held = 0

    def push(self, answer: np.ndarray) -> tuple[int | None, np.ndarray]:
        """The class that holds now, if any, and the smoothed probabilities or values."""
        if self._context:
            self._memory, answer = self._context.push(self._memory, answer)
        self._recent.append(answer)
        smoothed = np.mean(self._recent, axis=0)
        if self._values:
            return None, smoothed
        candidate = int(smoothed.argmax()) if smoothed.max() >= self.rule.min_confidence else self._rest
        self._held = self._held + 1 if candidate == self._candidate else 1
        self._candidate = candidate
        if self._held > self.rule.dwell:
            self._command = candidate
        return None if self._command == UNDECIDED else self._command, smoothed


def smoothed(probabilities: np.ndarray, starts: np.ndarray, windows: int) -> np.ndarray:
    """`Stream`'s smoothing of whole runs, which begin where `starts` is true."""
    position = np.arange(len(starts))
    first = np.maximum(_latest(starts), position - windows + 1)
    totals = np.vstack([np.zeros(probabilities.shape[1]), np.cumsum(probabilities, axis=0)])
    return (totals[position + 1] - totals[first]) / (position + 1 - first)[:, None]


def held(candidates: np.ndarray, starts: np.ndarray, dwell: int, rest: int) -> np.ndarray:
    """`Stream`'s dwell on whole runs: each window's command."""
    changes = starts | (candidates != np.roll(candidates, 1))
    settled = np.arange(len(starts)) - _latest(changes) >= dwell
    return np.where(settled, candidates, rest)[_latest(settled | starts)]


def _latest(marked: np.ndarray) -> np.ndarray:
    """For each position, the last marked one up to it."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))
