"""Weights that pool several classifiers' logits into calibrated probabilities."""

import numpy as np
from scipy import optimize, special

# Pulls the weights towards each other. A few dozen people cannot tell similar members apart.
PENALTY = 0.005
# A member below this share of the largest weight is left out, which makes the model smaller and faster.
NEGLIGIBLE = 0.05
# So that members who have all learnt nothing still say which class they lean to.
LOWEST_WEIGHT = 1e-3
HIGHEST_FACTOR = 10.0
SMALLEST_PROBABILITY = 1e-37


def log_of(probabilities: np.ndarray) -> np.ndarray:
    """Stored probabilities as logits."""
    return np.log(np.maximum(probabilities, SMALLEST_PROBABILITY), dtype=np.float64)


def skill(logits: np.ndarray, label: np.ndarray) -> float:
    """How far the class-balanced log loss of (trials, classes) lies below that of guessing, in nats."""
    own = np.take_along_axis(special.log_softmax(logits, axis=1), label[:, None], 1)[:, 0]
    return float(np.log(logits.shape[1]) + np.average(own, weights=1 / np.bincount(label)[label]))


def stack_weights(logits: np.ndarray, label: np.ndarray, penalty: float = PENALTY) -> np.ndarray:
    """Non-negative weights on `logits`, (members, trials, classes), that minimise the class-balanced log loss.

    The penalty sets only their proportions: their common factor is fitted again without it, so that it does not make
    the probabilities timid.
    """
    # Classes first: sums over a short last axis are slow.
    margins = (logits - np.take_along_axis(logits, label[None, :, None], 2)).transpose(0, 2, 1)
    margins = np.ascontiguousarray(margins, dtype=np.float64)
    importance = 1 / np.bincount(label)[label]
    importance /= importance.sum()
    weights = _minimise(margins, importance, penalty, np.full(len(logits), 1 / len(logits)), (LOWEST_WEIGHT, None))
    weights[weights < NEGLIGIBLE * weights.max()] = 0
    pooled = np.tensordot(weights, margins, 1)[None]
    return weights * _minimise(pooled, importance, 1e-4, np.ones(1), (1 / HIGHEST_FACTOR, HIGHEST_FACTOR))


def _minimise(
    margins: np.ndarray, importance: np.ndarray, penalty: float, start: np.ndarray, bounds: tuple[float, float | None]
) -> np.ndarray:
    flat = margins.reshape(len(margins), -1)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        pooled = (weights @ flat).reshape(margins.shape[1:])
        top = pooled.max(0)
        odds = np.exp(pooled - top)
        total = odds.sum(0)
        slope = flat @ (odds * (importance / total)).ravel()
        return importance @ (np.log(total) + top) + penalty * weights @ weights, slope + 2 * penalty * weights

    found = optimize.minimize(
        loss, start, jac=True, bounds=[bounds] * len(start), method="L-BFGS-B", options={"ftol": 1e-7}
    )
    return np.asarray(found.x)
