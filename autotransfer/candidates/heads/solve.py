"""Solve one exact head: choose its mirror and ridge on inner folds, then fit it to all its subjects."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from autotransfer.candidates.heads.inner_folds import (
    fit_factors,
    fit_temperatures,
    inner_groups,
    sampled_rows,
    without_offsets,
)
from autotransfer.candidates.heads.moments import Moments
from autotransfer.candidates.heads.nuisance import importance
from autotransfer.candidates.heads.view import View
from autotransfer.features.store import feature_store
from autotransfer.models.decoders.exact_head import ExactHead
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold

if TYPE_CHECKING:
    from autotransfer.candidates.heads.config import HeadConfig

RIDGES = (0.02, 0.15, 0.7, 3.0, 15.0)
"""In units of a feature's variance."""
MIRROR_RIDGE = 3.0
# Without the offsets there is less to guard against, so the centred head also tries this share of the ridge.
CENTRED_RIDGE_SHARE = 0.25
# Features behind learnt filters are computed anew for every fit and inner fold, so those learn from a sample.
FILTERED_TRIALS, INNER_FILTERED_TRIALS = 20_000, 1200


@dataclass(frozen=True)
class Solution:
    """A head fitted to a fold's training and validation subjects, and what it learnt on the way.

    `inner` holds the scores of heads that were solved without the trial's subject: for the validation subjects' trials,
    and the training subjects' among the `sampled_rows`. `centred` holds the same for the sampled rows, after each
    person's offset was removed, where there are classes. Both are (trials, outputs), and 0 elsewhere.
    """

    head: ExactHead
    view: View
    inner: Tensor
    centred: Tensor
    ridge: float
    mirror: str

    @torch.no_grad()
    def scores(self, rows: np.ndarray) -> Tensor:
        return self.view.scores(self.head.classifier, rows)


@torch.no_grad()
def solve(data: Dataset, config: "HeadConfig", fold: Fold, seed: int) -> Solution:
    """A pure function of its arguments. No signal or target of a test subject reaches the head, nor any choice."""
    solution = _solve(data, config, fold, seed)
    feature_store.get((data.key, config.id, fold, seed), lambda: solution.head, _size)
    return solution


@torch.no_grad()
def solved_head(data: Dataset, config: "HeadConfig", fold: Fold, seed: int) -> ExactHead:
    """The head of `solve`, from memory if this process has solved it."""
    return feature_store.get((data.key, config.id, fold, seed), lambda: _solve(data, config, fold, seed).head, _size)


def kept_rows(data: Dataset) -> np.ndarray:
    """The data's `sampled_rows`."""
    return feature_store.get((data.key, "sampled"), lambda: sampled_rows(data.target, data.subject))


def _size(head: ExactHead) -> int:
    return sum(tensor.nbytes for tensor in (*head.buffers(), *(head.population or ())))


def _solve(data: Dataset, config: "HeadConfig", fold: Fold, seed: int) -> Solution:
    config.check(data)
    groups = inner_groups(fold.train, fold.validation, data.target, data.subject)
    whole = _view(data, config, groups, seed)
    folds = _InnerFolds(data, config, whole, groups, fold, seed)
    mirror = folds.best([_Choice(each, config.ridge or MIRROR_RIDGE) for each in whole.mirrors]).mirror
    plain = _Choice(mirror, config.ridge) if config.ridge else folds.descend([_Choice(mirror, each) for each in RIDGES])
    centred = plain
    if data.task.has_classes:
        centred = folds.best([_Choice(mirror, share * plain.ridge, True) for share in (1, CENTRED_RIDGE_SHARE)])

    head, moments = copy.deepcopy(whole.head), whole.moments(mirror, None, config.mode == "conditional")
    head.config, head.recipe = config, config.as_dict()
    head.classifier.weight, head.classifier.bias = folds.calibrated(plain, _classifier(moments, config, plain), whole)
    head.population = moments.population(centred.ridge, float(folds.factor(centred).mean()))
    inner = folds.scores(plain, fold.validation)
    return Solution(head, whole, inner, inner if centred is plain else folds.scores(centred), plain.ridge, mirror)


@dataclass(frozen=True)
class _Choice:
    mirror: str
    ridge: float
    centred: bool = False
    """Whether each person's offset is known."""


def _classifier(moments: Moments, config: "HeadConfig", choice: _Choice) -> tuple[Tensor, Tensor]:
    """The weight and the bias, censored in closed form."""
    if choice.centred:
        return moments.discriminant(moments.covariance(offsets=0), choice.ridge)
    if config.censors_nuisance:
        strength = math.inf if config.censor == "leace" else config.strength
        return moments.discriminant(moments.covariance(), choice.ridge, strength)
    covariance = moments.between_people(config.strength * config.censored, config.mode == "conditional")
    return moments.discriminant(covariance, choice.ridge)


def _view(
    data: Dataset, config: "HeadConfig", groups: Sequence[tuple[int, ...]], seed: int, held: np.ndarray | None = None
) -> View:
    """A view of `groups`, which in an inner fold serves only to predict the rows `held`.

    Configs that differ only in their censor share a view, so another λ costs only its solves. Of the uncensored ones,
    only those with learnt filters are worth their memory.
    """
    most = None if not config.uses_labels else FILTERED_TRIALS if held is None else INNER_FILTERED_TRIALS
    make = partial(View, data, config, groups, seed, kept_rows(data) if held is None else held, most)
    if not (config.censored or config.uses_labels):
        return make()
    columns = data.nuisance if config.censors_nuisance else ()
    key = data.key, config.twin().id, columns, tuple(groups), seed, None if held is None else held.tobytes()
    return feature_store.get(key, make)


class _InnerFolds:
    """Predicts each group of subjects from the sums of the others."""

    def __init__(
        self, data: Dataset, config: "HeadConfig", whole: View, groups: list[tuple[int, ...]], fold: Fold, seed: int
    ) -> None:
        self._data, self._config, self._whole = data, config, whole
        kept = kept_rows(data)
        self._rows = [kept[np.isin(data.subject[kept], group)] for group in groups]
        self._sources: list[tuple[View, int | None]] = [(whole, index) for index in range(len(groups))]
        # Filters that had seen a group's labels would make its predictions look better than they are.
        for index, rows in enumerate(self._rows if config.uses_labels and len(groups) > 1 else ()):
            others = sum(groups[:index] + groups[index + 1 :], ())
            self._sources[index] = _view(data, config, [others], seed, rows), None
        self._latents = [view.latents(rows) for (view, _), rows in zip(self._sources, self._rows, strict=True)]
        # The validation subjects have no say, so that their scores stay fit to select on.
        self._judges = range(bool(fold.validation), len(groups))
        rows = np.concatenate([self._rows[index] for index in self._judges])
        self._usable = ~data.wild[rows] | data.wild[rows].all()
        self._judged = rows[self._usable]
        self._moments: dict[tuple[int, str], Moments] = {}
        self._classifiers: dict[tuple[int, _Choice], tuple[Tensor, Tensor]] = {}
        self._fitted: dict[_Choice, tuple[Tensor, float]] = {}

    def best(self, choices: list[_Choice]) -> _Choice:
        """The one of the least loss, once its scores are calibrated."""
        if len(choices) > 1:
            self._judge(choices)
            return min(choices, key=lambda choice: self._fitted[choice][1])
        return choices[0]

    def descend(self, choices: list[_Choice]) -> _Choice:
        """`best` of choices along which the loss has one minimum, without trying those beyond it."""
        low, high = len(choices) // 2, len(choices) // 2 + 2
        while True:
            place = choices.index(self.best(choices[low:high]))
            if place == low > 0:
                low -= 1
            elif place == high - 1 < len(choices) - 1:
                high += 1
            else:
                return choices[place]

    def factor(self, choice: _Choice) -> Tensor:
        """What calibrates its scores: one temperature, or a factor for each continuous output."""
        self._judge([choice])
        return self._fitted[choice][0].reshape(-1)

    def calibrated(
        self, choice: _Choice, classifier: tuple[Tensor, Tensor], view: View, without: int | None = None
    ) -> tuple[Tensor, Tensor]:
        """The weight and the bias that give logits, or values in the target's own units."""
        (weight, bias), factor = classifier, self.factor(choice)
        if self._data.task.has_classes:
            return factor * weight, factor * bias
        factor = factor * view.unit
        return factor[:, None] * weight, factor * bias + view.mean_target(without)

    def scores(self, choice: _Choice, validation: tuple[int, ...] = ()) -> Tensor:
        """(trials, outputs): for the sampled rows, and for all those of the `validation` subjects."""
        scores = torch.zeros(len(self._data.X), self._data.task.width)
        for index, (rows, (view, without)) in enumerate(zip(self._rows, self._sources, strict=True)):
            weight, bias = self.calibrated(choice, self._classifier(index, choice), view, without)
            if validation and not index:
                every = self._data.rows_of(validation)
                scores[every] = view.scores(partial(functional.linear, weight=weight, bias=bias), every)
            else:
                scores[rows] = functional.linear(self._inputs(index, choice), weight, bias)
        return scores

    def _judge(self, choices: list[_Choice]) -> None:
        data, rows = self._data, self._judged
        choices = [choice for choice in choices if choice not in self._fitted]
        if not len(rows) or not choices:
            self._fitted |= dict.fromkeys(choices, (torch.ones(1), 0.0))
            return
        raw = [
            torch.cat([functional.linear(self._inputs(i, each), *self._classifier(i, each)) for i in self._judges])
            for each in choices
        ]
        scores, target = torch.stack(raw)[:, self._usable], torch.from_numpy(data.target[rows])
        controlled = self._config.censors_nuisance
        if data.task.has_classes:
            factors, losses = fit_temperatures(scores, target, importance(data, rows, True) if controlled else None)
        else:
            means = [self._whole.mean_target(index).expand(len(self._rows[index]), -1) for index in self._judges]
            target = (target - torch.cat(means)[self._usable]) / self._whole.unit
            factors, losses = fit_factors(scores, target, importance(data, rows, controlled))
        self._fitted |= dict(zip(choices, zip(factors, losses.tolist(), strict=True), strict=True))

    def _classifier(self, index: int, choice: _Choice) -> tuple[Tensor, Tensor]:
        if (index, choice) not in self._classifiers:
            self._classifiers[index, choice] = _classifier(self._moments_of(index, choice.mirror), self._config, choice)
        return self._classifiers[index, choice]

    def _moments_of(self, index: int, mirror: str) -> Moments:
        if (index, mirror) not in self._moments:
            view, without = self._sources[index]
            self._moments[index, mirror] = view.moments(mirror, without, self._config.mode == "conditional")
        return self._moments[index, mirror]

    def _inputs(self, index: int, choice: _Choice) -> Tensor:
        z, rows = self._latents[index], self._rows[index]
        if not (choice.centred and len(rows)):
            return z
        z = without_offsets(z, self._data.target[rows], self._data.subject[rows])
        return z + self._moments_of(index, choice.mirror).means.mean(0)
