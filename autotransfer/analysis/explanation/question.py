"""Measure, while the trials are at hand, what the selected model relies on and how each person's signal differs."""

from typing import Any

import numpy as np

from autotransfer.analysis.explanation.artefacts import confounds
from autotransfer.analysis.explanation.reliance import reliance
from autotransfer.analysis.explanation.spectrogram import Grid
from autotransfer.analysis.explanation.traits import traits
from autotransfer.analysis.predictions import tested_probabilities
from autotransfer.search.preparation import Prepared
from autotransfer.selection.stacking import log_of
from autotransfer.store.results import Results
from autotransfer.trials.positions import scalp_positions

DECIMALS = 6


def store_explanation(results: Results, selected: str, prepared: Prepared, anew: bool) -> None:
    """Put `explanation` and `traits` into the ledger. Those that it already has are replaced only if `anew`."""
    ledger, data = results.ledger, prepared.data
    if not anew and ledger.finding("explanation", selected):
        return
    channels = list(data.ch_names or map(str, range(data.signal.channels)))
    measured = traits(prepared.searched.X, data.subject, channels)
    ledger.put_finding("traits", selected, dict(zip(results.search.data["subjects"], measured, strict=True)))
    ledger.put_finding("explanation", selected, _explain(results, selected, prepared, channels))


def _explain(results: Results, selected: str, prepared: Prepared, channels: list[str]) -> dict[str, Any]:
    """The trials are read as they were recorded, even where the model gets them aligned."""
    data, start = prepared.data, _start(prepared.layout.recipe)
    grid = Grid(data.signal.samples, data.signal.sfreq, start or 0.0)
    logits = log_of(tested_probabilities(results, selected, results.search.settings["seed"]))
    found = reliance(prepared.searched.X, data.target, data.subject, logits, grid)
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
