"""The people whom the model serves worst, and what sets their signal apart from the others'."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from autotransfer.analysis.study import Question, Study, questions
from autotransfer.selection.rule import QUARTILE
from autotransfer.store.results import Results
from autotransfer.trials.sampling import evenly_spaced
from autotransfer.trials.tasks import rows_by_name

SAMPLED_TRIALS, SAMPLED_VALUES = 60, 2**22
# A channel's size against the person's other channels, over the same ratio in the median person.
FLAT, WILD = 0.1, 5.0
SHRINKAGE = 0.01
# The worst served are compared with at most so many people.
LISTED, SAMPLED_PEOPLE = 5, 200
TRAITS = ("flat_channels", "wild_channels", "wild_trials", "scale", "distance")


@questions.register("traits")
class WorstServed(Question):
    """The lowest quarter of the subjects, worst first. What the search did not measure is None."""

    keys = ("worst_served",)

    def measure(self, study: Study) -> dict[str, Any]:
        data = study.data
        rows = rows_by_name(np.array(study.results.search.data.subjects)[data.subject])
        names = sorted({*list(rows)[:: math.ceil(len(rows) / SAMPLED_PEOPLE)], *_worst(study.results)})
        channels = data.ch_names or [str(index) for index in range(data.signal.channels)]
        return dict(zip(names, traits(study.trials.X, [rows[name] for name in names], channels), strict=True))

    def summarise(self, results: Results, finding: Any) -> dict[str, Any]:
        adaptation = results.ledger.finding("adaptation", results.selected or "") or {}
        unlabelled = (adaptation.get("unlabelled") or {}).get("subjects", {})
        rows = [
            {"subject": name, "balanced_accuracy": results.estimate["subjects"][name]}
            | (finding or {}).get(name, dict.fromkeys(TRAITS))
            | {"unlabelled": unlabelled.get(name)}
            for name in _worst(results)
        ]
        return {"worst_served": rows}


def _worst(results: Results) -> list[str]:
    scores = results.estimate["subjects"]
    return sorted(scores, key=scores.get)[: min(LISTED, math.ceil(QUARTILE * len(scores)))]


def traits(X: np.ndarray, people: Sequence[np.ndarray], channels: Sequence[str]) -> list[dict[str, Any]]:
    """For each of `people`, who are given as their rows, from a sample of their trials.

    `scale` is the size of their signal and `distance` how far their channels' covariance, whatever its size, lies from
    the mean one. Both are in units of the median person's. `wild_trials` is the share of unusually large ones.
    """
    most = int(np.clip(SAMPLED_VALUES // (np.prod(X.shape[1:]) * len(people)), 10, SAMPLED_TRIALS))
    measured = [_measure(X[rows[evenly_spaced(len(rows), most)]]) for rows in people]
    sizes, wild_trials, logarithms = (np.array(each) for each in zip(*measured, strict=True))
    scale = np.median(sizes, axis=1)
    relative = _ratio(sizes, scale[:, None])
    relative = _ratio(relative, np.median(relative, axis=0))
    distance = np.linalg.norm(logarithms - logarithms.mean(0), axis=(1, 2))
    scale, distance, names = _ratio(scale, np.median(scale)), _ratio(distance, np.median(distance)), np.array(channels)
    return [
        {
            "flat_channels": names[(relative[index] < FLAT) | (sizes[index] == 0)].tolist(),
            "wild_channels": names[relative[index] > WILD].tolist(),
            "wild_trials": float(wild_trials[index]),
            "scale": float(scale[index]),
            "distance": float(distance[index]),
        }
        for index in range(len(people))
    ]


def _measure(X: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Each channel's usual size, the share of wild trials, and the logarithm of the covariance at unit power."""
    X = X - X.mean(2, keepdims=True, dtype=np.float64)
    power = np.einsum("tcs,tcs->tc", X, X) / X.shape[2]
    size = np.sqrt(power.mean(1))
    X /= np.where(size > 0, size, 1)[:, None, None]
    covariance = (X @ X.transpose(0, 2, 1)).mean(0) / X.shape[2]
    values, vectors = np.linalg.eigh(covariance + SHRINKAGE * np.eye(len(covariance)))
    wild = float(np.mean(size > WILD * np.median(size)))
    return np.sqrt(np.median(power, axis=0)), wild, (vectors * np.log(values)) @ vectors.T


def _ratio(values: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """1 where there is nothing to compare with."""
    return np.divide(values, usual, out=np.ones_like(values), where=usual > 0)
