"""Proposals for a stage, asked in rounds. The same results, told in the same order, give the same proposals."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import optuna
from optuna.exceptions import ExperimentalWarning
from optuna.samplers import BaseSampler
from optuna.trial import TrialState

from autotransfer.search.plan import StagePlan
from autotransfer.spaces.parameters import Choice, Parameters, Point, Range, walk

BACKBONE = "backbone"
DIGITS = 3
# These follow a tree of choices. The others model a fixed set of numbers, so they get one between 0 and 1 for each key.
BRANCHING = ("tpe", "random")


class Sampler:
    """A point's `backbone` is an index into the backbones that were passed on.

    The first points are those given as `first`, as far as the stage can express them, and then one of every family.
    """

    def __init__(self, stage: StagePlan, backbones: int, seed: int, first: Sequence[Point] = ()) -> None:
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        self._stage = stage
        self._seed = seed
        self._parameters = stage.parameters | {BACKBONE: Choice([(index, {}) for index in range(backbones)])}
        self._branching = stage.settings.sampler in BRANCHING
        self._asked: dict[int, list[optuna.Trial]] = {}
        if stage.grid is None:
            self._study = optuna.create_study(direction="maximize", sampler=_named(stage.settings.sampler, seed))
            for point in (*first, *({stage.family: family} for family in stage.families)):
                self._study.enqueue_trial(self._encoded(point | {BACKBONE: 0}, self._parameters))

    def ask(self, round_: int) -> list[Point]:
        """The last round is a prefix of the full one, so that a larger budget repeats it before going on."""
        stage = self._stage
        numbers = range(round_ * stage.round, min((round_ + 1) * stage.round, stage.trials))
        if stage.grid is not None:
            return [stage.grid[number] | {BACKBONE: 0} for number in numbers]
        if self._branching:
            seed = int(np.random.SeedSequence([self._seed, round_]).generate_state(1)[0])
            self._study.sampler = _named(stage.settings.sampler, seed)
        with warnings.catch_warnings(action="ignore", category=ExperimentalWarning):
            asked = self._asked[round_] = [self._study.ask() for _ in numbers]
            return [self._point(trial) for trial in asked]

    def tell(self, round_: int, histories: list[list[float]]) -> None:
        """For each point of a round, its score at every rung that it reached."""
        for trial, history in zip(self._asked.pop(round_, ()), histories, strict=False):
            for rung, score in enumerate(history):
                trial.report(score, rung)
            if history and not self._branching:
                # These learn nothing from a pruned trial, so they hear of the rung that every config has.
                self._study.tell(trial, history[0])
            elif len(history) == len(self._stage.rungs):
                self._study.tell(trial, history[-1])
            else:
                self._study.tell(trial, state=TrialState.PRUNED)

    def _point(self, trial: optuna.Trial) -> Point:
        if self._branching:
            return _suggest(trial, self._parameters)
        keys = dict.fromkeys(key for key, _ in walk(self._parameters))
        return _at({key: trial.suggest_float(key, 0, 1) for key in keys}, self._parameters)

    def _encoded(self, point: Point, parameters: Parameters, scope: str = "") -> dict[str, Any]:
        """The study's parameters that give those values of `point` which the stage offers."""
        encoded: dict[str, Any] = {}
        for key, parameter in parameters.items():
            name, value = scope + key if self._branching else key, point.get(key)
            if isinstance(parameter, Range):
                if isinstance(value, int | float) and parameter.low <= value <= parameter.high:
                    encoded[name] = value if self._branching else _share(value, parameter)
            elif key in point and value in (values := [case for case, _ in parameter.cases]):
                index = values.index(value)
                encoded[name] = index if self._branching else (index + 0.5) / len(values)
                encoded |= self._encoded(point, parameter.cases[index][1], f"{name}={index}/")
        return encoded


def _named(name: str, seed: int) -> BaseSampler:
    kind = next(getattr(optuna.samplers, each) for each in optuna.samplers.__all__ if each.lower() == f"{name}sampler")
    with warnings.catch_warnings(action="ignore", category=ExperimentalWarning):
        return kind(seed=seed, scramble=True, warn_independent_sampling=False) if name == "qmc" else kind(seed=seed)


def _suggest(trial: optuna.Trial, parameters: Parameters, scope: str = "") -> Point:
    """Names are scoped by case, as one method's λ says nothing about another's. Choices are sampled by position."""
    point: Point = {}
    for key, parameter in parameters.items():
        name = scope + key
        if isinstance(parameter, Choice):
            index = int(trial.suggest_categorical(name, range(len(parameter.cases))))
            value, dependent = parameter.cases[index]
            point |= {key: value} | _suggest(trial, dependent, f"{name}={index}/")
        elif parameter.scale == "integers":
            point[key] = trial.suggest_int(name, int(parameter.low), int(parameter.high))
        else:
            drawn = trial.suggest_float(name, parameter.low, parameter.high, log=parameter.scale == "log")
            point[key] = _rounded(drawn, parameter)
    return point


def _at(shares: dict[str, float], parameters: Parameters) -> Point:
    """The point that lies at these shares of each list and range, so that λ is on each method's own scale."""
    point: Point = {}
    for key, parameter in parameters.items():
        if isinstance(parameter, Choice):
            value, dependent = parameter.cases[min(int(shares[key] * len(parameter.cases)), len(parameter.cases) - 1)]
            point |= {key: value} | _at(shares, dependent)
        elif parameter.scale == "log":
            point[key] = _rounded(parameter.low * (parameter.high / parameter.low) ** shares[key], parameter)
        else:
            value = parameter.low + shares[key] * (parameter.high - parameter.low)
            point[key] = round(value) if parameter.scale == "integers" else _rounded(value, parameter)
    return point


def _share(value: float, parameter: Range) -> float:
    value, low, high = map(math.log if parameter.scale == "log" else float, (value, parameter.low, parameter.high))
    return (value - low) / (high - low or 1)


def _rounded(value: float, parameter: Range) -> float:
    return min(max(float(f"{value:.{DIGITS}g}"), parameter.low), parameter.high)
