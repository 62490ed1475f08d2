"""Measure, while the trials are at hand, what the selected model relies on and how each person's signal differs."""

from typing import Any

import numpy as np

from autotransfer.analysis.explanation.artefacts import confounds
from autotransfer.analysis.explanation.reliance import reliance
from autotransfer.analysis.explanation.spectrogram import Grid
from autotransfer.analysis.explanation.traits import traits
from autotransfer.analysis.study import Question, Study, questions
from autotransfer.selection.stacking import log_of
from autotransfer.trials.positions import scalp_positions

DECIMALS = 6


@questions.register("traits")
class Traits(Question):
    """What sets each person's signal apart."""

    def measure(self, study: Study) -> dict[str, Any]:
        measured = traits(study.trials.X, study.data.subject, _channels(study))
        return dict(zip(study.results.search.data.subjects, measured, strict=True))


@questions.register("explanation")
class Explanation(Question):
    """Where in the signal the selected model finds the class."""

    keys = ("explanation",)

    def measure(self, study: Study) -> dict[str, Any] | None:
        return _explain(study, _channels(study)) if study.data.task.has_classes else None


def _channels(study: Study) -> list[str]:
    return list(study.data.ch_names or map(str, range(study.data.signal.channels)))


def _explain(study: Study, channels: list[str]) -> dict[str, Any]:
    """The trials are read as they were recorded, even where the model gets them aligned."""
    data, start = study.data, _start(study.layout.recipe)
    grid = Grid(data.signal.samples, data.signal.sfreq, start or 0.0)
    logits = log_of(study.results.tested(study.selected))
    found = reliance(study.trials.X, data.target, data.subject, logits, grid)
    positions = scalp_positions(data.ch_names)

    def summed(*axes: int) -> list[float]:
        return list(found.weights.sum(axes).round(DECIMALS).tolist())

    stable = None
    if found.stable is not None:
        stable = [channels[index] for index in np.argsort(summed(1, 2))[::-1] if found.stable[index]]
    return {
        "channels": dict(zip(channels, summed(1, 2), strict=True)),
        "frequencies": {"hz": grid.frequencies.round(DECIMALS).tolist(), "weight": summed(0, 1)},
        "times": {
            "seconds": grid.times.round(DECIMALS).tolist(),
            "weight": summed(0, 2),
            "from_event": start is not None,
        },
        "learnt": bool(found.learnt),
        "stable": stable,
        "positions": positions,
        "warnings": confounds(found, grid, channels, positions if data.has_rate else None),
    }


def _start(recipe: dict[str, Any]) -> float | None:
    """The time of a trial's first sample after its event, if every trial has the same and it is known."""
    if recipe.get("step"):
        return None
    return float(recipe["window"][0]) if recipe.get("window") else recipe.get("given_start")
