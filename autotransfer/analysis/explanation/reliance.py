"""Where in the signal a model finds the class, from the scores that it gave people whom it was not trained on.

Two correlations are taken of every cell of a spectrogram. One is with the class. The other is with the model's scores
among trials of one class: its pattern (Haufe et al. 2014). A cell's weight is their product. So a channel that only
cancels noise gets none, a copy of a useful channel gets as much as that channel, and a cell that tells the classes
apart gets none if the scores do not follow it. A continuous target takes the place of the class.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from autotransfer.analysis.explanation.spectrogram import Grid
from autotransfer.selection.estimate import reach
from autotransfer.selection.statistics import FEWEST
from autotransfer.trials.sampling import cells_of, even_sample, evenly_spaced
from autotransfer.trials.tasks import rows_by_name
from autotransfer.trials.weights import bands, principal_components

# The trials that are read hold about this many values, but each person gives at least so many of each class.
SAMPLED_VALUES, SAMPLED_TRIALS, FEWEST_OF_A_CLASS = 2**24, 4000, 4
SAMPLED_PEOPLE, SAMPLED_OUTPUTS = 200, 3
CLIP = 4.0
SIZED_TRIALS, SIZE_LIMIT = 100, 3.0
# A difference between the classes counts only by as much as it exceeds what noise reaches this often.
NOISE_SHARE = 0.01
BAR_SHARE = 0.4
# People are pooled into at most this many groups, whose differences have their signs flipped at random.
GROUPS, FLIPS, LEVEL = 24, 199, 0.05


@dataclass(frozen=True)
class Reliance:
    weights: np.ndarray
    """(channels, frames, bands): non-negative, and summing to 1 unless all are 0."""
    unreferenced: np.ndarray
    """(channels, bands): the same, with waves measured against the median channel in place of the reference."""
    stable: np.ndarray | None
    """(channels,): which show a difference that holds across people. None where they are too few to tell."""
    learnt: bool
    """Whether the scores follow the target at all, with the person as the unit: trials may come in blocks."""


def reliance(X: np.ndarray, target: np.ndarray, subject: np.ndarray, scores: np.ndarray, grid: Grid) -> Reliance:
    """Measure on a bounded sample of X, (trials, channels, samples).

    scores: (trials, outputs), logits or values, each from a model that did not train on the person.
    """
    label = bands(target, subject)
    rows = np.flatnonzero(np.isin(subject, _some_people(label, subject)))
    most = min(SAMPLED_TRIALS, SAMPLED_VALUES // math.prod(X.shape[1:]))
    rows = even_sample(
        rows, label, subject, max(most, FEWEST_OF_A_CLASS * (cells_of(label[rows], subject[rows]).max() + 1))
    )
    target, subject = target[rows], subject[rows]
    if target.dtype.kind == "f":
        truth, scores = (principal_components(each, SAMPLED_OUTPUTS, of=target) for each in (target, scores[rows]))
    else:
        contrasts = linalg.helmert(scores.shape[1]).T
        truth, scores = contrasts[target], scores[rows] @ contrasts
    people = list(rows_by_name(subject).values())
    mixed = [own for own in people if np.ptp(target[own], axis=0).any()]
    compare = _within_people if 2 * len(mixed) > len(people) else _between_people
    people = mixed if compare is _within_people else people

    shape = (3, X.shape[1], len(grid.firsts) + 1, len(grid.frequencies))
    differences = np.zeros((min(GROUPS, len(people)), truth.shape[1], np.prod(shape)), np.float32)
    pattern, agreements = np.zeros_like(differences[0]), np.zeros(len(people))
    cells = (_cells(grid.seen(X[rows[own]]), grid) for own in people)
    for index, (difference, own_pattern, agrees) in enumerate(compare(cells, people, truth, scores)):
        differences[index % GROUPS] += difference / len(people) ** 0.5
        pattern += own_pattern
        agreements[index] = agrees

    noise = float(stats.chi2.isf(NOISE_SHARE, truth.shape[1]))
    sized = grid.seen(X[rows[:: -(-len(rows) // SIZED_TRIALS)]])
    weights, unreferenced = _weights(differences.sum(0), pattern, noise, sized, grid)
    learnt = bool(agreements.mean() > reach(agreements, np.ones(len(people)), cross_validated=True))
    stable = None
    if len(people) >= FEWEST:
        stable = _beyond_flips(differences, shape, noise) & weights.any((1, 2)) & learnt
    return Reliance(weights, unreferenced, stable, learnt)


def _some_people(label: np.ndarray, subject: np.ndarray) -> np.ndarray:
    """At most `SAMPLED_PEOPLE`, spread over their mean labels."""
    order = np.argsort(np.bincount(subject, label) / np.bincount(subject).clip(1), kind="stable")
    return order[evenly_spaced(len(order), SAMPLED_PEOPLE)]


def _weights(
    difference: np.ndarray, pattern: np.ndarray, noise: float, X: np.ndarray, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """`Reliance.weights` and `.unreferenced`. X holds some trials, which give each channel's usual amplitude."""
    shape = (len(difference), 3, X.shape[1], -1, len(grid.frequencies))
    difference, pattern = difference.reshape(shape), pattern.reshape(shape)
    squares = np.square(difference).sum(0)
    # Cells rise and fall together, so one chance difference may fill hundreds of them. Where the strongest leaves room,
    # the bar is raised up to what noise reaches in one cell of all.
    bar = np.clip(BAR_SHARE * squares.max(), noise, stats.chi2.isf(min(NOISE_SHARE, 1 / squares.size), len(difference)))
    trust = 1 - bar / squares.clip(bar)
    # A weak effect that lasts shows only in the mean over the frames, which is the last of them.
    trust = np.maximum(trust[:, :, :-1], trust[:, :, -1:])
    difference, pattern = difference[..., :-1, :], pattern[..., :-1, :]
    described = grid.describe(X)
    log_power = described[:, 0].mean((0, 2))
    size = np.exp((log_power - np.median(log_power, axis=0)) / 2)[:, None]
    parts = grid.genuine(X, described) * trust * (difference * pattern).sum(0)
    # A wave correlates as well with a quiet, distant channel as with the one above its source, where it is large.
    parts[1:] *= size.clip(1 / SIZE_LIMIT, SIZE_LIMIT)
    weights = parts.sum(0).clip(0)

    waves = [size * values[:, 1:] for values in (difference, pattern)]
    own, followed = (values - np.median(values, axis=2, keepdims=True) for values in waves)
    spread = (trust[1:] * (own * followed).sum(0)).sum((0, 2)).clip(0)
    unreferenced = parts[0].sum(1) + parts[1:].sum((0, 1, 2)) * spread / (spread.sum(0) + 1e-30)
    return _as_shares(weights), _as_shares(unreferenced.clip(0))


def _as_shares(weights: np.ndarray) -> np.ndarray:
    return weights / (weights.sum() or 1.0)


Comparison = Iterator[tuple[np.ndarray, np.ndarray, float]]
"""For each person: the cells' difference between the classes and their pattern, (contrasts, cells), and how well the
scores agree with the classes. The first has unit variance where the labels mean nothing."""


def _within_people(
    cells: Iterator[np.ndarray], people: list[np.ndarray], truth: np.ndarray, scores: np.ndarray
) -> Comparison:
    for own, values in zip(people, cells, strict=True):
        values, classes = _standardised(values), _unit(truth[own] - truth[own].mean(0))
        leaning, rest = _unit(scores[own] - scores[own].mean(0)), _unit(_unexplained(scores[own], truth[own]))
        yield classes.T @ values, rest.T @ values, float(np.sum(classes * leaning))


def _between_people(
    cells: Iterator[np.ndarray], people: list[np.ndarray], truth: np.ndarray, scores: np.ndarray
) -> Comparison:
    """Where a person has one class, the classes differ between people's means, and the pattern lies within each."""
    means, patterns = [], []
    for own, values in zip(people, cells, strict=True):
        means.append(values.mean(0))
        patterns.append(_unit(scores[own] - scores[own].mean(0)).T @ _standardised(values))
    classes, leanings = (np.stack([values[own].mean(0) for own in people]) for values in (truth, scores))
    classes, leanings = (_unit(values - values.mean(0)) * len(people) ** 0.5 for values in (classes, leanings))
    for mean, pattern, own, leaning in zip(_standardised(np.stack(means)), patterns, classes, leanings, strict=True):
        yield np.outer(own, mean), pattern, float(own @ leaning)


def _cells(X: np.ndarray, grid: Grid) -> np.ndarray:
    """(trials, cells): the spectrogram, with its mean over the frames as one more frame."""
    described = grid.describe(X)
    return np.concatenate([described, described.mean(3, keepdims=True)], 3).reshape(len(X), -1)


def _standardised(values: np.ndarray) -> np.ndarray:
    """Each column at mean 0 and variance 1, in place, with outliers clipped. A constant one becomes 0."""
    values -= values[0].copy()
    values -= values.mean(0)
    values /= np.sqrt(np.einsum("ij,ij->j", values, values) / len(values)) + 1e-12
    return values.clip(-CLIP, CLIP, out=values)


def _unit(columns: np.ndarray) -> np.ndarray:
    """Scaled so that a column has unit length on average."""
    length = np.linalg.norm(columns) / columns.shape[1] ** 0.5
    return (columns / max(length, 1e-12)).astype(np.float32)


def _unexplained(scores: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The scores less their class's mean, or less their regression on a continuous target."""
    design = np.column_stack([np.ones(len(truth)), truth])
    return scores - design @ np.linalg.lstsq(design, scores)[0]


def _beyond_flips(differences: np.ndarray, shape: tuple[int, ...], noise: float) -> np.ndarray:
    """Which channels differ more between the classes than any channel does once groups have their signs flipped."""
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), (1 + FLIPS, len(differences)))
    signs[0] = 1
    by_channel = differences.reshape(*differences.shape[:2], *shape)
    excess = np.empty((len(signs), shape[1]))
    for channel in range(shape[1]):
        sums = signs @ by_channel[:, :, :, channel].reshape(len(differences), -1)
        squares = np.square(sums, out=sums).reshape(len(signs), differences.shape[1], -1).sum(1)
        excess[:, channel] = (squares - noise).clip(0).sum(1)
    return np.asarray((excess.max(1)[:, None] >= excess[0] * (1 - 1e-6)).mean(0) <= LEVEL)
