"""Measure, while the trials are at hand, what the selected model relies on."""

from typing import Any

import numpy as np

from autotransfer.analysis.explanation.artefacts import artefact_warnings
from autotransfer.analysis.explanation.reliance import reliance
from autotransfer.analysis.explanation.spectrogram import Grid
from autotransfer.analysis.study import Question, Study, questions
from autotransfer.trials.positions import scalp_positions

DECIMALS = 6


@questions.register("explanation")
class Explanation(Question):
    """Where in the signal the selected model finds the target."""

    keys = ("explanation",)

    def measure(self, study: Study) -> dict[str, Any]:
        return _explain(study, list(study.data.ch_names or map(str, range(study.data.signal.channels))))


def _explain(study: Study, channels: list[str]) -> dict[str, Any]:
    """The trials are read as they were recorded, even where the model gets them aligned."""
    data, start = study.data, _start(study.layout.recipe)
    grid = Grid(data.signal.samples, data.signal.sfreq, start or 0.0, data.signal.band)
    scores = data.task.scores(study.results.tested(study.selected))
    found = reliance(study.trials.X, data.target, data.subject, scores, grid)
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
        "warnings": artefact_warnings(found, grid, channels, positions if data.has_rate else None),
    }


def _start(recipe: dict[str, Any]) -> float | None:
    """The time of a trial's first sample after its event, if every trial has the same and it is known."""
    if recipe.get("step"):
        return None
    return float(recipe["window"][0]) if recipe.get("window") else recipe.get("given_start")
