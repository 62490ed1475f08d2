"""The folds inside a fit, on which a head chooses its ridge and mirror and a stack learns its weights."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from autotransfer.trials.sampling import cells_of, codes_of, evenly_spaced, taking_turns

INNER_FOLDS = 5
SAMPLED_TRIALS, FEWEST_A_PERSON, FEWEST_PEOPLE = 2500, 8, 64
NEWTON_STEPS = 7
# In units of the logits' own spread. A head that has learnt nothing still says which class it leans to.
LOWEST_TEMPERATURE = 0.01
# A large ridge shrinks every prediction, which a factor of up to this undoes.
HIGHEST_FACTOR = 30.0


def inner_groups(
    train: Sequence[int], validation: Sequence[int], target: np.ndarray, subject: np.ndarray
) -> list[tuple[int, ...]]:
    """The validation subjects, then the training subjects dealt into groups in the order of their mean target."""
    mean_label = _mean_target(target, subject)
    order = sorted(train, key=lambda person: mean_label[person])
    count = min(INNER_FOLDS - bool(validation), len(order))
    groups = [tuple(order[start::count]) for start in range(count)]
    return [tuple(validation), *groups] if validation else groups


def _mean_target(target: np.ndarray, subject: np.ndarray) -> list[float]:
    """Each person's mean class, roughly, or their mean of the first output."""
    means = np.bincount(subject, target.reshape(len(target), -1)[:, 0]) / np.maximum(1, np.bincount(subject))
    return [mean if target.dtype.kind == "f" else round(mean, 1) for mean in means.tolist()]


def cell_labels(target: np.ndarray) -> np.ndarray:
    """The classes, or one class for all trials of a continuous target."""
    return np.zeros(len(target), np.int64) if target.dtype.kind == "f" else target


def sampled_rows(target: np.ndarray, subject: np.ndarray) -> np.ndarray:
    """The trials whose inner predictions are kept: all, or an even share of each person's trials of each class.

    Of hundreds of people only some are taken, so that each keeps enough trials to show their offset.
    """
    if len(target) <= SAMPLED_TRIALS:
        return np.arange(len(target))
    label, people = cell_labels(target), np.argsort(_mean_target(target, subject), kind="stable")
    each = min(max(FEWEST_A_PERSON, label.max() + 1), len(target) // len(people) or 1)
    taken = people[evenly_spaced(len(people), max(FEWEST_PEOPLE, SAMPLED_TRIALS // each))]
    rows = np.random.default_rng(0).permutation(len(label))
    rows = rows[np.isin(subject[rows], taken)]
    return np.sort(rows[taking_turns(cells_of(label[rows], subject[rows]), np.random.default_rng(0))[:SAMPLED_TRIALS]])


def fit_temperatures(logits: Tensor, label: Tensor, importance: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """For each of (options, trials, classes): the factor that minimises the class-balanced log loss, and that loss."""
    weight = torch.ones(len(label)) if importance is None else importance
    weight = weight / torch.bincount(label, weight).clamp(min=1e-20)[label]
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


def fit_factors(values: Tensor, target: Tensor, importance: Tensor) -> tuple[Tensor, Tensor]:
    """For each of (options, trials, outputs): the outputs' factors that minimise the squared error, and that error."""
    weight = importance[:, None] / importance.sum()
    factor = (weight * values * target).sum(1) / ((weight * values.square()).sum(1) + 1e-12)
    factor = factor.clamp(LOWEST_TEMPERATURE, HIGHEST_FACTOR)
    return factor, (weight * (factor[:, None] * values - target).square()).sum((1, 2))


def without_offsets(z: Tensor, target: np.ndarray, subject: np.ndarray) -> Tensor:
    """Each trial less the mean of its person's class means."""
    person, cell = codes_of(subject), cells_of(target, subject)
    weight = 1 / np.bincount(cell)[cell]
    share, index = torch.from_numpy(weight / np.bincount(person, weight)[person]).float(), torch.from_numpy(person)
    return z - torch.zeros(person.max() + 1, z.shape[1]).index_add_(0, index, share[:, None] * z)[index]
