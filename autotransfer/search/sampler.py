"""Proposals for a stage, asked in rounds. The same results, told in the same order, give the same proposals."""

import numpy as np
import optuna
from optuna.samplers import RandomSampler, TPESampler
from optuna.trial import TrialState

from autotransfer.search.plan import StagePlan
from autotransfer.spaces.parameters import Parameters, Point, Range

BACKBONE = "backbone"
DIGITS = 3


class Sampler:
    """A point's `backbone` is an index into the backbones that were passed on. The first points try every family."""

    def __init__(self, stage: StagePlan, backbones: int, seed: int) -> None:
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        self._stage = stage
        self._backbones = backbones
        self._seed = seed
        self._study = optuna.create_study(direction="maximize")
        self._asked: list[optuna.Trial] = []
        if stage.grid is None:
            for index in range(len(stage.families)):
                self._study.enqueue_trial({stage.family: index, BACKBONE: 0})

    def ask(self, round_: int) -> list[Point]:
        """The last round is a prefix of the full one, so that a larger budget repeats it before going on."""
        stage = self._stage
        numbers = range(round_ * stage.round, min((round_ + 1) * stage.round, stage.trials))
        if stage.grid is not None:
            return [stage.grid[number] | {BACKBONE: 0} for number in numbers]
        seed = int(np.random.SeedSequence([self._seed, round_]).generate_state(1)[0])
        self._study.sampler = TPESampler(seed=seed) if stage.settings.sampler == "tpe" else RandomSampler(seed)
        self._asked = [self._study.ask() for _ in numbers]
        return [
            _suggest(trial, stage.parameters) | {BACKBONE: trial.suggest_categorical(BACKBONE, range(self._backbones))}
            for trial in self._asked
        ]

    def tell(self, histories: list[list[float]]) -> None:
        """For each point of the last round, its score at every rung that it reached."""
        for trial, history in zip(self._asked, histories, strict=False):
            for rung, score in enumerate(history):
                trial.report(score, rung)
            if len(history) == len(self._stage.rungs):
                self._study.tell(trial, history[-1])
            else:
                self._study.tell(trial, state=TrialState.PRUNED)


def _suggest(trial: optuna.Trial, parameters: Parameters, scope: str = "") -> Point:
    """Names are scoped by case, as one method's λ says nothing about another's. Choices are sampled by position."""
    point: Point = {}
    for key, parameter in parameters.items():
        name = scope + key
        if not isinstance(parameter, Range):
            index = int(trial.suggest_categorical(name, range(len(parameter.cases))))
            value, dependent = parameter.cases[index]
            point |= {key: value} | _suggest(trial, dependent, f"{name}={index}/")
        elif parameter.scale == "integers":
            point[key] = trial.suggest_int(name, int(parameter.low), int(parameter.high))
        else:
            drawn = trial.suggest_float(name, parameter.low, parameter.high, log=parameter.scale == "log")
            point[key] = min(max(float(f"{drawn:.{DIGITS}g}"), parameter.low), parameter.high)
    return point
