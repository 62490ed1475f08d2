"""Solve one exact head: choose its mirror and ridge on inner folds, then fit it to all its subjects."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from autotransfer.candidates.heads.config import CENSORING, HeadConfig
from autotransfer.candidates.heads.features import Cache, feature_cache
from autotransfer.candidates.heads.inner_folds import fit_temperatures, inner_groups, sampled_rows
from autotransfer.candidates.heads.moments import Moments
from autotransfer.candidates.heads.view import View
from autotransfer.features.base import encoders
from autotransfer.models.decoders.exact_head import ExactHead
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold

RIDGES = (0.02, 0.15, 0.7, 3.0, 15.0)
"""In units of a feature's variance."""
MIRROR_RIDGE = 3.0
# Without the offsets there is less to guard against, so the centred head also tries this share of the ridge.
CENTRED_RIDGE_SHARE = 0.25
VIEW_BYTES, HEAD_BYTES = 2**28, 2**29

_views: Cache[View] = Cache(VIEW_BYTES, lambda view: view.nbytes)
_heads: Cache[ExactHead] = Cache(HEAD_BYTES, lambda head: sum(buffer.nbytes for buffer in head.buffers()))


@dataclass(frozen=True)
class Solution:
    """A head fitted to a fold's training and validation subjects, and what it learnt on the way.

    `inner` holds, for each of those subjects' trials, the logits of a head that was solved without that subject.
    `centred` holds the same after each person's offset was removed. Both are 0 for everyone else.
    """

    head: ExactHead
    latent: Tensor
    inner: Tensor
    centred: Tensor
    ridge: float
    mirror: str


def forget_features() -> None:
    """Free what the fits of this process have cached."""
    feature_cache.clear()
    _views.clear()
    _heads.clear()


@torch.no_grad()
def solve(data: Dataset, config: HeadConfig, fold: Fold, seed: int) -> Solution:
    """A pure function of its arguments. Nothing of the test subjects reaches the head, nor any choice."""
    solution = _solve(data, config, fold, seed)
    _heads.get((data.key, config.id, fold, seed), lambda: solution.head)
    return solution


def solved_head(data: Dataset, config: HeadConfig, fold: Fold, seed: int) -> ExactHead:
    """The head of `solve`, from memory if this process has solved it."""
    with torch.no_grad():
        return _heads.get((data.key, config.id, fold, seed), lambda: _solve(data, config, fold, seed).head)


def _solve(data: Dataset, config: HeadConfig, fold: Fold, seed: int) -> Solution:
    groups = inner_groups(fold.train, fold.validation, data.target, data.subject)
    whole = _view(data, config, groups, seed)
    folds = _InnerFolds(data, config, whole, groups, fold, seed)
    ridges = RIDGES if config.ridge is None else (config.ridge,)
    mirror = whole.mirrors[0]
    if len(whole.mirrors) > 1:
        trial = torch.cat([folds.logits(each, [config.ridge or MIRROR_RIDGE]) for each in whole.mirrors])
        mirror = whole.mirrors[folds.best(trial)[0]]
    inner = folds.logits(mirror, ridges)
    chosen, temperature = folds.best(inner)
    centred_ridges = (ridges[chosen], CENTRED_RIDGE_SHARE * ridges[chosen])
    centred = folds.logits(mirror, centred_ridges, centred=True)
    centred_chosen, centred_temperature = folds.best(centred)

    head, moments = copy.deepcopy(whole.head), whole.moments(mirror)
    head.config, head.recipe = config, config.as_dict()
    weight, bias = moments.discriminant(_covariance(moments, config), ridges[chosen])
    head.classifier.weight, head.classifier.bias = temperature * weight, temperature * bias
    head.population = moments.population(centred_ridges[centred_chosen], centred_temperature)
    tempered = temperature * inner[chosen], centred_temperature * centred[centred_chosen]
    return Solution(head, whole.latent, *tempered, ridges[chosen], mirror)


def _covariance(moments: Moments, config: HeadConfig) -> Tensor:
    """Censoring in closed form: λ adds to the weight of B, and in conditional mode to that of D too."""
    factor = 1 + config.strength if config.censored else 1
    return moments.covariance(factor, factor if config.mode == "conditional" else 1)


def _view(data: Dataset, config: HeadConfig, groups: Sequence[tuple[int, ...]], seed: int) -> View:
    """Configs that differ only in their censor share a view, so another λ costs only its solves.

    Of the uncensored ones, only those with learnt filters are worth their memory.
    """
    if not (config.censored or encoders[config.encoder].uses_labels):
        return View(data, config, groups, seed)
    features = config.model_dump_json(exclude={"censor", *CENSORING})
    return _views.get((data.key, features, tuple(groups), seed), lambda: View(data, config, groups, seed))


class _InnerFolds:
    """Predicts each group of subjects from the sums of the others."""

    def __init__(
        self, data: Dataset, config: HeadConfig, whole: View, groups: list[tuple[int, ...]], fold: Fold, seed: int
    ) -> None:
        self._data = data
        self._config = config
        self._rows = [data.rows_of(group) for group in groups]
        self._sources: list[tuple[View, int | None]] = [(whole, index) for index in range(len(groups))]
        if encoders[config.encoder].uses_labels:
            # Filters that had seen a group's labels would make its predictions look better than they are.
            others = [groups[:index] + groups[index + 1 :] for index in range(len(groups))]
            self._sources = [(_view(data, config, [sum(rest, ())], seed), None) for rest in others]
        self._moments: dict[tuple[int, str], Moments] = {}
        sampled = sampled_rows(data.target, data.subject)
        # The validation subjects have no say, so that their scores stay fit to select on.
        judged = sampled[np.isin(data.subject[sampled], fold.train) & ~data.wild[sampled]]
        self._judged = torch.from_numpy(judged if len(judged) else data.rows_of(fold.train))

    def logits(self, mirror: str, ridges: Sequence[float], centred: bool = False) -> Tensor:
        """(ridges, trials, classes)"""
        data = self._data
        logits = torch.zeros(len(ridges), len(data.X), len(data.classes))
        for index, (rows, (view, without)) in enumerate(zip(self._rows, self._sources, strict=True)):
            if (index, mirror) not in self._moments:
                self._moments[index, mirror] = view.moments(mirror, without)
            moments, z = self._moments[index, mirror], view.latent[rows]
            covariance = moments.covariance(offsets=0) if centred else _covariance(moments, self._config)
            if centred:
                z = _without_offsets(z, data.target[rows], data.subject[rows]) + moments.means.mean(0)
            for place, ridge in enumerate(ridges):
                weight, bias = moments.discriminant(covariance, ridge)
                logits[place, rows] = torch.addmm(bias, z, weight.T)
        return logits

    def best(self, logits: Tensor) -> tuple[int, float]:
        """The option of the least log loss at its best temperature, and that temperature."""
        label = torch.from_numpy(self._data.target)[self._judged]
        temperatures, losses = fit_temperatures(logits[:, self._judged], label)
        best = int(losses.argmin())
        return best, float(temperatures[best])


def _without_offsets(z: Tensor, label: np.ndarray, subject: np.ndarray) -> Tensor:
    """Each trial less the mean of its person's class means."""
    person = np.unique(subject, return_inverse=True)[1]
    cell = person * (label.max() + 1) + label
    weight = 1 / np.bincount(cell)[cell]
    share, index = torch.from_numpy(weight / np.bincount(person, weight)[person]).float(), torch.from_numpy(person)
    return z - torch.zeros(person.max() + 1, z.shape[1]).index_add_(0, index, share[:, None] * z)[index]
