"""Euclidean alignment (He and Wu 2020): each person's trials whitened by their own mean covariance."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from autotransfer.trials.lazy import LazySignal, computed, pieces, take_rows
from autotransfer.trials.tasks import rows_by_name
from autotransfer.trials.trials import Trials
from autotransfer.trials.wild import is_wild

MIN_TRIALS = 10
# Of the mean eigenvalue. Keeps the directions that a common reference empties from being blown up into noise.
RIDGE = 1e-4


def align(trials: Trials) -> Trials:
    """Whiten each person's trials, without labels or wild trials. Trials without subjects are one person's."""
    people = people_of(trials)
    whitenings = {name: _whitening(take_rows(trials.X, rows)) for name, rows in people.items()}
    small = {name: len(rows) for name, rows in people.items() if len(rows) < MIN_TRIALS}
    few = [f"{count}" if trials.subject is None else f"subject {name} has {count}" for name, count in small.items()]
    warning = (
        f"Too few trials to align reliably ({', '.join(few)}). Alignment needs at least {MIN_TRIALS} trials of each "
        "person, from all classes; with fewer it also removes what tells the classes apart."
    )
    aligned = mixed(trials, whitenings, centred=True)
    return replace(aligned, warnings=(*trials.warnings, warning)) if few else aligned


def people_of(trials: Trials) -> dict[str, np.ndarray]:
    """Each person's rows. Trials without subjects are one person's, whose name is empty."""
    return {"": np.arange(len(trials))} if trials.subject is None else rows_by_name(trials.subject)


def mixed(trials: Trials, matrices: Mapping[str, np.ndarray], centred: bool = False) -> Trials:
    """The trials with each named person's channels mixed by their matrix. Those of a store stay there until read."""
    if not matrices:
        return trials
    people, person = people_of(trials), np.full(len(trials), -1)
    for index, name in enumerate(matrices):
        person[people[name]] = index
    mix = partial(_mix, list(matrices.values()), person, centred)
    X: Any = computed(trials.X, mix) if isinstance(trials.X, LazySignal) else mix(trials.X, np.arange(len(trials)))
    return replace(trials, X=X)


def _mix(matrices: list[np.ndarray], person: np.ndarray, centred: bool, X: np.ndarray, rows: np.ndarray) -> np.ndarray:
    result, own = X.copy(), person[rows]
    for index in np.unique(own[own >= 0]):
        x = X[own == index].astype(np.float64)
        result[own == index] = matrices[index] @ (x - x.mean(-1, keepdims=True) if centred else x)
    return result


def _whitening(X: Any) -> np.ndarray:
    def centred(piece: np.ndarray) -> np.ndarray:
        return piece - piece.mean(axis=-1, keepdims=True, dtype=np.float64)

    tame = ~is_wild(np.concatenate([np.square(centred(piece)).sum((1, 2)) for piece in pieces(X)]))
    total = sum((x @ x.transpose(0, 2, 1)).sum(0) for x in map(centred, pieces(take_rows(X, tame))))
    values, vectors = np.linalg.eigh(total / (tame.sum() * X.shape[-1]))
    values = values.clip(0) + (RIDGE * values.mean() or 1.0)
    return np.asarray((vectors / np.sqrt(values)) @ vectors.T)
