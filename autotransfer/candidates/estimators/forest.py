"""Extremely randomised trees (Geurts et al. 2006) on any fixed features, for classes and for values."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import torch
from pydantic import Field, field_validator
from torch import Tensor

from autotransfer.candidates.base import recipes
from autotransfer.candidates.estimators.base import Estimator, sample_size
from autotransfer.candidates.features import features_suit, fixed_features, set_gain
from autotransfer.candidates.fit import Fit, Outcome
from autotransfer.candidates.heads.inner_folds import fit_temperatures, inner_groups, sampled_rows, without_offsets
from autotransfer.candidates.networks.corruptions import corrupted_answers
from autotransfer.candidates.population import population_of
from autotransfer.features.base import encoders
from autotransfer.features.dense_head import FixedFeatures
from autotransfer.features.store import feature_store
from autotransfer.models.decoders.forest import DEPTH, Forest, Trees
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.sampling import in_pieces

# Added to each class's share, divided by the number of classes.
FLOOR = 0.05
SCALE_TRIALS = 500


@dataclass(frozen=True)
class Grown:
    """A forest, with the `latent` of each of the `rows` from the trees that did not see its person."""

    forest: Forest
    rows: np.ndarray
    latent: Tensor
    share: int
    """How many trees leave each group out. The first group is the validation subjects."""


@recipes.register("forest")
class ForestConfig(Estimator):
    """The people are dealt into groups, and each group is left out of an equal share of the `trees`.

    So one forest gives all that a stack needs: the validation subjects, and every training subject, are answered by
    trees that never saw them. Each share grows on its own sample of `trials`, tries `features` at each split (by
    default the square root of their number, and three times that for values), and has leaves of at least `leaf`.
    """

    components: ClassVar = {"encoder": encoders}
    nested = True

    decoder: Literal["forest"] = "forest"
    encoder: str = "quantiles"
    trees: int = Field(100, ge=1, le=2000)
    trials: int = Field(1500, ge=10)
    leaf: int = Field(4, ge=1)
    features: int | None = Field(None, ge=1)

    @field_validator("encoder")
    @classmethod
    def _reads_no_label(cls, name: str) -> str:
        if encoders[name].uses_labels:
            raise ValueError(f"Trees take fixed features, and {name} learns its own from the labels. Choose another.")
        return name

    @property
    def name(self) -> str:
        return f"trees on {self.encoder.replace('_', ' ')}"

    def suits(self, data: Dataset) -> bool:
        return features_suit(self, data)

    @torch.no_grad()
    def fit(self, data: Dataset, fit: Fit) -> Outcome:
        grown, sampled = self._grown(data, fit.fold, fit.seed), sampled_rows(data.target, data.subject)
        forest, inner = grown.forest, np.zeros((len(data.X), data.task.width), np.float32)
        inner[grown.rows] = forest.classifier(grown.latent).numpy()
        test = forest.classifier(self.latents(data, forest, data.rows_of(fit.fold.test))).numpy()
        arrays = {
            "validation": data.task.answers(inner[data.rows_of(fit.fold.validation)]),
            "test": data.task.answers(test),
            "inner": inner[sampled],
            "centred": _centred(data, inner, grown.rows)[sampled],
        }
        if fit.corrupted:
            unseen = copy.deepcopy(forest)
            unseen.trees.roots = forest.trees.roots[: grown.share]
            arrays["corrupted"] = corrupted_answers(data, unseen, data.rows_of(fit.fold.validation), fit.seed)
        return Outcome(0, metrics={"train_accuracy": self.training_score(data, forest, fit.fold)}, arrays=arrays)

    @torch.no_grad()
    def fitted(self, data: Dataset, fold: Fold, seed: int, weights: bytes | None) -> Forest:
        grown = self._grown(data, fold, seed)
        if grown.forest.population is None and data.task.has_classes:
            grown.forest.population = population_of(data, grown.rows, grown.latent)
        return grown.forest

    def _grown(self, data: Dataset, fold: Fold, seed: int) -> Grown:
        key = data.key, self.id, fold, seed
        return feature_store.get(key, lambda: self._grow(data, fold, seed), lambda grown: self._size(grown.forest))

    def _grow(self, data: Dataset, fold: Fold, seed: int) -> Grown:
        forest, training = Forest(self, data.signal), data.training_rows(fold.train + fold.validation)
        stored, encoder = fixed_features(data, forest), forest.encoder
        count = sample_size(self.trials, math.prod(stored.shape[1:]))
        set_gain(forest, data.power[training])
        if isinstance(encoder, FixedFeatures):
            encoder.fit_scale(encoder.rescale(stored[data.sample(training, SCALE_TRIALS, seed)], forest.gain))

        def vectors(rows: np.ndarray) -> Tensor:
            return encoder.feature_vector(encoder.rescale(stored[rows], forest.gain))

        groups = inner_groups(fold.train, fold.validation, data.target, data.subject)
        share, tables = -(-self.trees // len(groups)), []
        for index, group in enumerate(groups):
            others = training[~np.isin(data.subject[training], group)]
            rows = data.sample(others if len(others) else training, count, seed + index)
            tables += self._tables(data, vectors(rows).numpy(), data.target[rows], share, seed + index)
        _plant(forest.trees, tables, FLOOR / data.task.width if data.task.has_classes else None)

        wanted = np.union1d(sampled_rows(data.target, data.subject), data.rows_of(fold.validation))
        parts = [wanted[np.isin(data.subject[wanted], group)] for group in groups]
        latents = [
            forest.trees(vectors(piece), slice(index * share, (index + 1) * share))
            for index, part in enumerate(parts)
            for piece in in_pieces(part, count)
        ]
        rows, latent, temperature = np.concatenate(parts), torch.cat(latents), torch.ones(1)
        if data.task.has_classes:
            # The validation subjects have no say, so that their scores stay fit to select on.
            judged = np.isin(data.subject[rows], fold.train)
            temperature = fit_temperatures(
                latent[None, torch.from_numpy(judged)], torch.from_numpy(data.target[rows[judged]])
            )[0]
        forest.classifier.weight = temperature * torch.eye(data.task.width)
        forest.classifier.bias = torch.zeros(data.task.width)
        return Grown(forest, rows, latent, share)

    def _tables(
        self, data: Dataset, X: np.ndarray, target: np.ndarray, count: int, seed: int
    ) -> list[list[np.ndarray]]:
        """Grow trees. Each is its nodes' features, thresholds, children and values."""
        from sklearn.tree import ExtraTreeClassifier, ExtraTreeRegressor

        # scikit-learn takes a feature whose range is below 1e-7 to be constant. Powers of two rescale it exactly.
        unit = np.exp2(np.frexp(np.ptp(X, axis=0))[1].clip(-120, 120)).astype(np.float32)
        X, classes = np.asfortranarray(X / unit), data.task.has_classes
        if classes:
            y, weight = target, 1 / np.bincount(target)[target]
        else:
            centre, spread = target.mean(0), target.std(0) + 1e-30
            y, weight = (target - centre) / spread, None
        tried = min(X.shape[1], self.features or round((1 if classes else 3) * X.shape[1] ** 0.5))
        kind, tables = ExtraTreeClassifier if classes else ExtraTreeRegressor, []
        for state in np.random.default_rng(seed).integers(2**31, size=count):
            grower = kind(max_depth=DEPTH, min_samples_leaf=self.leaf, max_features=tried, random_state=state)
            tree = grower.fit(X, y, weight, check_input=False).tree_
            leaf, feature = tree.children_left < 0, tree.feature.clip(0)
            children = np.where(leaf, np.arange(len(leaf)), [tree.children_left, tree.children_right]).T
            if classes:
                value = np.zeros((len(leaf), data.task.width))
                value[:, grower.classes_] = tree.value[:, 0]
            else:
                value = tree.value[:, :, 0] * spread + centre
            tables.append([feature, tree.threshold * unit[feature], children, value])
        return tables


def _plant(trees: Trees, tables: Sequence[Sequence[np.ndarray]], floor: float | None) -> None:
    """Join the trees into one table of nodes."""
    sizes = [len(table[0]) for table in tables]
    roots = np.cumsum([0, *sizes[:-1]])
    feature, threshold, children, value = (torch.from_numpy(np.concatenate(part)) for part in zip(*tables, strict=True))
    trees.roots, trees.feature = torch.from_numpy(roots), feature
    trees.children_of = (children + torch.from_numpy(roots.repeat(sizes))[:, None]).flatten()
    trees.threshold, trees.value = threshold.float(), value.float()
    trees.floor = torch.tensor([] if floor is None else [floor])


def _centred(data: Dataset, scores: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The scores of the `rows` with each person's mean moved to everyone's."""
    centred = scores.copy()
    centred[rows] = without_offsets(torch.from_numpy(scores[rows]), data.target[rows], data.subject[rows])
    centred[rows] += 0 if data.task.has_classes else scores[rows].mean(0)
    return centred
