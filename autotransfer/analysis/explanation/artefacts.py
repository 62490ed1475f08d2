"""Warn of a model that may be reading the eyes, or what came before the event."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from autotransfer.analysis.explanation.reliance import Reliance
from autotransfer.analysis.explanation.spectrogram import Grid
from autotransfer.wording import listed

# On the map of `scalp_positions`: the ring from F7 through Fpz to F8, and whatever lies below it.
EYE_RADIUS, EYE_DEGREES = 0.7, 60
EYE_HZ = 5.0
WHOLE_HEAD = 8
# Slow waves by the eyes must hold this share of the weight, and so many times as much a channel as the rest.
EYE_SHARE, EYE_RATIO = 0.15, 2.0
EARLY_SHARE = 0.15


def artefact_warnings(
    found: Reliance, grid: Grid, channels: Sequence[str], positions: Mapping[str, Sequence[float]] | None
) -> list[str]:
    """The warnings. A model that has learnt nothing stable leans on nothing."""
    if not found.learnt or (found.stable is not None and not found.stable.any()):
        return []
    # A reference that picks up the eyes puts their signal into every channel.
    weights = found.unreferenced if len(channels) >= WHOLE_HEAD else found.weights.sum(1)
    warnings = _eyes(weights, grid, channels, positions or {}), _before_event(found.weights, grid)
    return [warning for warning in warnings if warning]


def _eyes(
    weights: np.ndarray, grid: Grid, channels: Sequence[str], positions: Mapping[str, Sequence[float]]
) -> str | None:
    near = np.array([name in positions and _is_by_the_eyes(*positions[name]) for name in channels])
    slow = weights[:, grid.frequencies < EYE_HZ].sum(1) * near
    share = slow.sum()
    if share < EYE_SHARE or share * (~near).sum() < EYE_RATIO * (1 - share) * near.sum():
        return None
    names = [channels[index] for index in np.argsort(-slow) if slow[index] > slow.max() / 4]
    return (
        f"The model may be reading eye movements, not the brain: {share:.0%} of what it relies on lies below "
        f"{EYE_HZ:g} Hz in the channels by the eyes ({listed(names)}). Search again with a band above that, such as "
        "--band 8 30, or with the eyes' signal removed, and see whether the score holds."
    )


def _is_by_the_eyes(x: float, y: float) -> bool:
    return math.hypot(x, y) >= EYE_RADIUS and abs(math.degrees(math.atan2(x, y))) <= EYE_DEGREES


def _before_event(weights: np.ndarray, grid: Grid) -> str | None:
    # The level at 0 Hz is measured against the time before the event, so it cannot say on which side a change lies.
    moving = weights[:, :, 1:].sum((0, 2))
    share = moving[grid.before_event].sum() / (moving.sum() or 1.0)
    if share < min(EARLY_SHARE, grid.before_event.mean()) or not share:
        return None
    return (
        f"The model leans on the time before the event, which holds {share:.0%} of what it relies on. Unless people "
        "knew the class beforehand, the order of the trials, a drift or a filter gives it away. Search again with a "
        "--window that starts at 0, and see whether the score holds."
    )
