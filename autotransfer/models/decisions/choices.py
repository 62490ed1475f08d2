"""Choices among stimuli: the evidence of a selection's flashes adds up, until one answer is sure enough."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from autotransfer.errors import InputError, nearest
from autotransfer.models.decisions.runs import RECORDING, has_onsets, numbered
from autotransfer.wording import listed

SMALLEST = 1e-9
# The training people's noise counts as this many flashes in the estimate of a selection's own.
PRIOR_FLASHES = 10
JOINER = "+"


class Choice(NamedTuple):
    """The answer to one selection: its stimulus, or its stimuli joined by a plus."""

    prediction: str
    probability: float
    flashes: int
    sure: bool


@dataclass(frozen=True)
class Choices:
    """What a search learnt of selections. A flash's score is its log odds of being a target."""

    item: str
    choice: str
    target: int
    """The class of a flash that the person attends to."""
    stimuli: list[str]
    sets: list[list[str]] | None
    """The stimuli that can be targets together, or None where a selection has one target."""
    limits: list[float]
    """Scores are clipped to this range, so that one artefact decides nothing."""
    noise: float
    """The standard deviation of a person's scores within a class."""
    separations: list[float]
    """How far apart the two classes' scores lie, in units of that, in people from the weakest to the strongest."""
    risks: list[list[float]]
    """Pairs of a least probability, and a bound on the share of wrong choices among those that stopped at it."""
    pause: float | None = None
    """The seconds without a flash that end a selection, if the training data paused between them."""

    def scores(self, probabilities: np.ndarray) -> np.ndarray:
        return log_odds(probabilities, self.target).clip(self.limits[0], self.limits[1])

    @cached_property
    def _membership(self) -> tuple[list[str], dict[str, int], np.ndarray]:
        sets = self.sets or [[name] for name in self.stimuli]
        members = np.array([[name in together for together in sets] for name in self.stimuli], float)
        return [name_of(together) for together in sets], {name: row for row, name in enumerate(self.stimuli)}, members

    def options(self, shown: Sequence[str]) -> tuple[list[str], np.ndarray]:
        """The possible answers, and (flashes, answers) whether each flash showed a part of each."""
        names, row_of, members = self._membership
        if unknown := [name for name in dict.fromkeys(shown) if name not in row_of]:
            if self.sets:
                raise InputError(
                    f"The stimulus {listed(unknown)} was never shown in training, so the model does not know which "
                    f"others it is chosen with. It knows {listed(self.stimuli, 12)}. Check the column '{self.item}'."
                )
            names = [*names, *unknown]
            return names, np.equal.outer(np.array(shown), names).astype(float)
        return names, members[[row_of[name] for name in shown]]

    def posteriors(self, scores: np.ndarray, flashed: np.ndarray) -> np.ndarray:
        """(flashes, answers): each answer's probability after each flash.

        Scores are normal, with a target's higher by one of `separations`. Their level and spread are the selection's
        own, so that neither a person's offset nor a stimulus that is shown more often counts as evidence.
        """
        count = np.arange(1, len(scores) + 1)[:, None]
        mean = np.cumsum(scores)[:, None] / count
        squares = np.cumsum(scores**2)[:, None] - count * mean**2
        shown = np.cumsum(flashed, axis=0)
        excess = np.cumsum(flashed * scores[:, None], axis=0) - shown * mean
        contrast = shown * (1 - shown / count)
        unexplained = squares - (excess**2 / np.maximum(contrast, 0.5)).max(axis=1, keepdims=True)
        spread = np.sqrt((PRIOR_FLASHES * self.noise**2 + unexplained.clip(0)) / (PRIOR_FLASHES + (count - 2).clip(0)))
        apart = np.array(self.separations)[:, None, None]
        return softmax(np.logaddexp.reduce(apart * excess / spread - apart**2 / 2 * contrast, axis=0), axis=-1)

    def least_probability(self, error_rate: float | None) -> float:
        """The probability at which to stop. It is out of reach without a rate, or if no stop kept to it."""
        if error_rate is None:
            return np.inf
        if not 0 < error_rate < 1:
            raise InputError(f"The error rate is a share between 0 and 1, such as 0.05. It is {error_rate:g}.")
        kept = (least for least, risk in self.risks if least >= 1 - error_rate - SMALLEST and risk <= error_rate)
        return min(kept, default=np.inf)

    def decide(self, scores: np.ndarray, shown: Sequence[str], least: float) -> Choice:
        """The first answer that reaches the probability `least`, or else the best after the last flash."""
        names, flashed = self.options(shown)
        posteriors = self.posteriors(scores, flashed)
        flash, sure = stop_at(posteriors.max(axis=1), least)
        return Choice(names[posteriors[flash].argmax()], float(posteriors[flash].max()), flash + 1, sure)


class Chooser:
    """Makes choices a flash at a time."""

    def __init__(self, choices: Choices, least: float) -> None:
        self._choices, self._least = choices, least
        self._scores: list[float] = []
        self._shown: list[str] = []
        self._last: float | None = None
        self._answered = False

    def push(self, stimulus: object, probabilities: np.ndarray, onset: float | None = None) -> Choice | None:
        """A choice if this flash makes one sure, or if a pause before it ended a selection that never was."""
        pause, ended = self._choices.pause, None
        if pause and onset is not None and self._last is not None and onset - self._last > pause:
            ended = self.finish()
        self._last = onset
        if self._answered:
            return None
        self._shown.append(stimulus_name(stimulus))
        self._scores.append(float(self._choices.scores(probabilities[None])[0]))
        if not self._choices.decide(np.array(self._scores), self._shown, self._least).sure:
            return ended
        made = self.finish()
        # Where pauses part the selections, the rest of this one's flashes must not begin another.
        self._answered = bool(pause) and onset is not None
        return made

    def finish(self) -> Choice | None:
        """End the selection, and give its best answer unless it has had one."""
        scores, shown = np.array(self._scores), self._shown
        self._scores, self._shown, self._answered = [], [], False
        return self._choices.decide(scores, shown, self._least) if shown else None


def selections(table: pd.DataFrame, item: str, choice: str) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each trial's stimulus, and each selection's rows in the order of time. A trial that lacks either is in none."""
    for flag, column in (("--item", item), ("--choice", choice)):
        if column not in table:
            raise InputError(f"The data have no column '{column}' for {flag}. {nearest(column, table.columns)}")
    usable = np.flatnonzero((table[[item, choice]].notna() & table[[item, choice]].ne("")).all(axis=1))
    if not len(usable):
        raise InputError(f"No trial has both a stimulus in '{item}' and a selection in '{choice}'. Check the columns.")
    number = numbered(table, (*RECORDING, choice))[usable]
    order = np.lexsort((table["onset"].to_numpy(float)[usable] if has_onsets(table) else usable, number))
    codes, values = pd.factorize(table[item], use_na_sentinel=False)
    shown = np.array([stimulus_name(value) for value in values])[codes]
    return shown, np.split(usable[order], np.flatnonzero(np.diff(number[order])) + 1)


def stop_at(confidence: np.ndarray, least: float) -> tuple[int, bool]:
    """The first flash at which `confidence` reaches `least`, or else the last; and whether it did."""
    reached = np.flatnonzero(confidence >= least)
    return (int(reached[0]), True) if len(reached) else (len(confidence) - 1, False)


def log_odds(probabilities: np.ndarray, target: int) -> np.ndarray:
    logs = np.log(np.maximum(probabilities, SMALLEST, dtype=float))
    return logs[:, target] - logs[:, 1 - target]


def stimulus_name(value: Any) -> str:
    """One name for 3, 3.0 and "3", as tables, arrays and markers each have their own way."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", str(value).strip())


def in_order(names: Iterable[str]) -> list[str]:
    """Distinct names, with `row2` before `row10`."""
    return sorted(map(str, set(names)), key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def name_of(together: Iterable[str]) -> str:
    return JOINER.join(in_order(together))
