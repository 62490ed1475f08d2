"""What sets each person's signal apart from the others'."""

from collections.abc import Sequence
from typing import Any

import numpy as np

SAMPLED_TRIALS, SAMPLED_VALUES = 60, 2**22
# A channel's size against the person's other channels, over the same ratio in the median person.
FLAT, WILD = 0.1, 5.0
SHRINKAGE = 0.01


def traits(X: np.ndarray, subject: np.ndarray, channels: Sequence[str]) -> list[dict[str, Any]]:
    """For each subject, in the order of their indices, from a sample of their trials.

    `scale` is the size of their signal and `distance` how far their channels' covariance, whatever its size, lies from
    the mean one. Both are in units of the median person's. `wild_trials` is the share of unusually large ones.
    """
    people = np.unique(subject)
    most = int(np.clip(SAMPLED_VALUES // (X[0].size * len(people)), 10, SAMPLED_TRIALS))
    measured = []
    for person in people:
        rows = np.flatnonzero(subject == person)
        measured.append(_measure(X[rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int)]]))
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
