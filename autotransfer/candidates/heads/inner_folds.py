"""The folds inside a fit, on which a head chooses its ridge and mirror and a stack learns its weights."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

INNER_FOLDS = 5
SAMPLED_TRIALS = 2500
NEWTON_STEPS = 7
# In units of the logits' own spread. A head that has learnt nothing still says which class it leans to.
LOWEST_TEMPERATURE = 0.01


def inner_groups(
    train: Sequence[int], validation: Sequence[int], label: np.ndarray, subject: np.ndarray
) -> list[tuple[int, ...]]:
    """The validation subjects, then the training subjects dealt into groups in the order of their mean label."""
    mean_label = np.bincount(subject, label) / np.maximum(1, np.bincount(subject))
    order = sorted(train, key=lambda person: round(float(mean_label[person]), 1))
    count = min(INNER_FOLDS - bool(validation), len(order))
    groups = [tuple(order[start::count]) for start in range(count)]
    return [tuple(validation), *groups] if validation else groups


def sampled_rows(label: np.ndarray, subject: np.ndarray) -> np.ndarray:
    """The trials whose inner predictions are kept: all, or an even share of each person's trials of each class."""
    if len(label) <= SAMPLED_TRIALS:
        return np.arange(len(label))
    cell = subject * (label.max() + 1) + label
    order = np.random.default_rng(0).permutation(len(label))
    order = order[cell[order].argsort(kind="stable")]
    turn = np.arange(len(order)) - np.searchsorted(cell[order], cell[order])
    return np.sort(order[np.lexsort((np.random.default_rng(0).random(len(turn)), turn))[:SAMPLED_TRIALS]])


def fit_temperatures(logits: Tensor, label: Tensor) -> tuple[Tensor, Tensor]:
    """For each of (options, trials, classes): the factor that minimises the class-balanced log loss, and that loss."""
    weight = 1 / torch.bincount(label)[label].float()
    weight /= weight.sum()
    # Classes first: sums over a short last axis are slow.
    margins = (logits - logits.gather(2, label[None, :, None].expand(len(logits), -1, 1))).permute(2, 0, 1).contiguous()
    spread = margins.square().mean((0, 2)).sqrt()[:, None] + 1e-12
    margins /= spread
    factor = torch.zeros(len(logits), 1)
    for _ in range(NEWTON_STEPS):
        weighted = (factor * margins).softmax(0) * margins
        mean = weighted.sum(0)
        curvature = ((weighted * margins).sum(0) - mean.square()) @ weight
        factor = (factor - (mean @ weight / (curvature + 1e-4))[:, None]).clamp(min=LOWEST_TEMPERATURE)
    return (factor / spread)[:, 0], (factor * margins).logsumexp(0) @ weight
