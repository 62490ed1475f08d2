"""Weights that pool several members' logits into calibrated probabilities, or their values into one.

`importance`, where it is given, says how much each trial counts. By default every class counts the same.
"""

import numpy as np
from scipy import linalg, optimize, special

# Pulls the weights towards each other. A few dozen people cannot tell similar members apart.
PENALTY = 0.005
# A member below this share of the largest weight is left out, which makes the model smaller and faster.
NEGLIGIBLE = 0.05
# So that members who have all learnt nothing still say which class they lean to.
LOWEST_WEIGHT = 1e-3
HIGHEST_FACTOR = 10.0


def information(scores: np.ndarray, target: np.ndarray, importance: np.ndarray | None = None) -> float:
    """How far the log loss of (trials, outputs) lies below that of guessing, in nats. For values it is a normal's."""
    if target.ndim > 1:
        error, spread = (np.average((target - each) ** 2, 0, importance) for each in (scores, target.mean(0)))
        return float(np.mean(np.log((spread + 1e-30) / (error + 1e-30))) / 2)
    own = np.take_along_axis(special.log_softmax(scores, axis=1), target[:, None], 1)[:, 0]
    return float(np.log(scores.shape[1]) + np.average(own, weights=_shares(target, importance)))


def member_weights(scores: np.ndarray, target: np.ndarray, importance: np.ndarray | None = None) -> np.ndarray:
    """The weights on (members, trials, outputs) for a target of class indices, or one of values."""
    return (stack_weights if target.ndim == 1 else blend_weights)(scores, target, importance=importance)


def stack_weights(
    logits: np.ndarray, label: np.ndarray, penalty: float = PENALTY, importance: np.ndarray | None = None
) -> np.ndarray:
    """Non-negative weights on `logits`, (members, trials, classes), that minimise the class-balanced log loss.

    The penalty sets only their proportions: their common factor is fitted again without it, so that it does not make
    the probabilities timid.
    """
    # Classes first: sums over a short last axis are slow.
    margins = (logits - np.take_along_axis(logits, label[None, :, None], 2)).transpose(0, 2, 1)
    margins = np.ascontiguousarray(margins, dtype=np.float64)
    importance = _shares(label, importance)
    weights = _minimise(margins, importance, penalty, np.full(len(logits), 1 / len(logits)), (LOWEST_WEIGHT, None))
    weights[weights < NEGLIGIBLE * weights.max()] = 0
    pooled = np.tensordot(weights, margins, 1)[None]
    return weights * _minimise(pooled, importance, 1e-4, np.ones(1), (1 / HIGHEST_FACTOR, HIGHEST_FACTOR))


def blend_weights(
    values: np.ndarray, target: np.ndarray, penalty: float = PENALTY, importance: np.ndarray | None = None
) -> np.ndarray:
    """Non-negative weights on `values`, (members, trials, outputs), that sum to 1 and minimise the squared error.

    Each output counts in units of its spread.
    """
    share = np.full(len(target), 1 / len(target)) if importance is None else importance / importance.sum()
    errors = (values - target) / (target.std(0, dtype=float) + 1e-30) * np.sqrt(share / target.shape[1])[:, None]
    errors = errors.reshape(len(values), -1)
    products = errors @ errors.T
    products += (penalty * products.diagonal().min() + 1e-12 * products.trace() + 1e-30) * np.eye(len(values))
    # The least w'Pw on the simplex is, but for its length, the non-negative minimum of w'Pw / 2 - sum(w).
    root = linalg.cholesky(products)
    weights = optimize.nnls(root, linalg.solve_triangular(root, np.ones(len(values)), trans="T"))[0]
    weights[weights < NEGLIGIBLE * weights.max()] = 0
    return np.asarray(weights / weights.sum())


def _shares(label: np.ndarray, importance: np.ndarray | None) -> np.ndarray:
    """Each trial's share of the loss. Whichever trials were sampled, the classes get equal parts."""
    importance = np.ones(len(label)) if importance is None else importance
    shares = importance / np.bincount(label, importance)[label]
    return shares / shares.sum()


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
