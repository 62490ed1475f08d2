"""Solve the stack of exact heads again on fewer people, and on fewer trials of each, to see which it wants more of."""

import uuid
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from autotransfer.candidates.base import parse_recipe
from autotransfer.candidates.heads.config import HeadConfig, exact_heads
from autotransfer.candidates.heads.inner_folds import cell_labels, sampled_rows
from autotransfer.candidates.heads.solve import solve
from autotransfer.candidates.heads.view import scores_of
from autotransfer.progress import Track
from autotransfer.selection import statistics
from autotransfer.selection.estimate import ABOVE_CHANCE, against_chance
from autotransfer.selection.stacking import member_weights
from autotransfer.store.results import Results
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold, label_of_each_person
from autotransfer.trials.lazy import take_rows
from autotransfer.trials.weights import bands

SHARES = (1 / 8, 1 / 4, 1 / 2)
FEWEST_PEOPLE, FEWEST_OF_A_CLASS = 2, 2


@torch.no_grad()
def learning_curves(
    results: Results, selected: str, data: Dataset, usual: list[HeadConfig], track: Track
) -> dict[str, Any]:
    """The `learning_curves` of summary.json. Every point scores all the subjects, each in the fold that tests them."""
    seed = results.search.settings.seed
    folds = [Fold(fold.index, fold.train + fold.validation, (), fold.test) for fold in results.search.data.folds]
    shortened = {len(part.X) / len(data.subjects): part for part in _first_trials(data)}
    counts = _numbers_of_people(data, min(len(fold.train) for fold in folds))
    whole: dict[str, float] = {}
    by_people: dict[float, dict[str, float]] = defaultdict(dict)
    by_trials: dict[float, dict[str, float]] = defaultdict(dict)
    for fold in track(folds, "Training on less data"):
        scores, heads = _stack_scores(results, data, data, _heads(results, selected, fold) or usual, fold, seed)
        whole |= scores
        order = _in_drawn_order(data, fold, seed)
        for count in counts:
            by_people[count] |= _stack_scores(results, data, data, heads, replace(fold, train=order[:count]), seed)[0]
        for trials, part in shortened.items():
            by_trials[trials] |= _stack_scores(results, part, data, heads, fold, seed)[0]
    by_people[float(np.mean([len(fold.train) for fold in folds]))] = by_trials[len(data.X) / len(data.subjects)] = whole
    return {"by_subjects": _curve(by_people, results), "by_trials": _curve(by_trials, results)}


def _heads(results: Results, selected: str, fold: Fold) -> list[HeadConfig]:
    """The selected model's exact heads in this fold."""
    members = results.entered[selected].weights("test", fold.index) or results.members(selected)
    return exact_heads(parse_recipe(results.configs[name], name) for name in members if results.recipes[name].nested)


def _stack_scores(
    results: Results, training: Dataset, data: Dataset, heads: Sequence[HeadConfig], fold: Fold, seed: int
) -> tuple[dict[str, float], list[HeadConfig]]:
    """Solve and stack heads on `training`. Returns the test subjects' scores in `data`, and the heads with weight."""
    sampled = sampled_rows(training.target, training.subject)
    judged, tested = sampled[np.isin(training.subject[sampled], fold.train)], data.rows_of(fold.test)
    inner, logits = [], []
    for config in heads:
        solution = solve(training, config, fold, seed)
        inner.append(solution.inner[judged].numpy())
        logits.append(scores_of(data, solution.head, tested).numpy())
    weights = member_weights(np.stack(inner), training.target[judged])
    answers = results.task.answers(np.tensordot(weights, logits, 1))
    scores = results.scorer.by_subject(fold.index, "test", answers)
    return scores, [config for config, weight in zip(heads, weights, strict=True) if weight]


def _numbers_of_people(data: Dataset, available: int) -> list[int]:
    """Where each person has one label, a fit needs people of every class."""
    own = label_of_each_person(bands(data.target, data.subject, 2), data.subject)
    fewest = FEWEST_PEOPLE * (1 if own is None else len(set(own)))
    return sorted(count for count in {max(fewest, round(share * available)) for share in SHARES} if count < available)


def _in_drawn_order(data: Dataset, fold: Fold, seed: int) -> tuple[int, ...]:
    """The training subjects, shuffled. Where each has one label, the classes take turns."""
    order = np.random.default_rng([seed, fold.index]).permutation(fold.train)
    if (own := label_of_each_person(bands(data.target, data.subject, 2), data.subject)) is not None:
        order = order[pd.Series(order).groupby(own[order]).cumcount().argsort(kind="stable")]
    return tuple(order.tolist())


def _first_trials(data: Dataset) -> list[Dataset]:
    """The data as shorter recordings would have given them: the first of each person's trials of each class."""
    cells = pd.Series(data.subject).groupby([data.subject, cell_labels(data.target)])
    turn, size = cells.cumcount().to_numpy(), cells.transform("size").to_numpy()
    masks = [turn < np.maximum(FEWEST_OF_A_CLASS, (share * size).round()) for share in SHARES]
    return [
        replace(
            data,
            X=take_rows(data.X, kept),
            **{name: getattr(data, name)[kept] for name in ("target", "subject", "session", "power")},
            columns={name: values[kept] for name, values in data.columns.items()},
            key=uuid.uuid4().hex,
        )
        for kept in {mask.sum(): mask for mask in masks if not mask.all()}.values()
    ]


def _curve(scores: dict[float, dict[str, float]], results: Results) -> dict[str, Any]:
    """The points, whether the last has `learnt` anything, and its gain over the one before, if there is one."""
    table, scorer = pd.DataFrame(scores).sort_index().sort_index(axis=1), results.scorer
    points = [{"size": round(float(size), 1)} | scorer.describe(table[size]) for size in table]
    gain = None
    if table.shape[1] > 1:
        gains = table.diff(axis=1).iloc[:, -1:].T
        (compared,) = statistics.paired(gains, 0, results.fold_of, scorer.test_weights).values()
        gain = {key: compared[key] for key in ("difference", "interval")}
    return {"points": points, "last_gain": gain, "learnt": against_chance(points[-1], scorer.chance) == ABOVE_CHANCE}
