"""A textbook pipeline as a candidate."""

import math
from typing import Literal

import numpy as np
import torch

from autotransfer.candidates.base import Recipe, recipes
from autotransfer.candidates.estimators import linear
from autotransfer.candidates.estimators.base import Estimator, sample_size
from autotransfer.candidates.features import fixed_features
from autotransfer.candidates.networks.config import Config
from autotransfer.errors import InputError
from autotransfer.models.decoders.baseline import BaselineDecoder, baselines
from autotransfer.trials.bands import Band
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.tasks import ABSENT_LOGIT

# What its two poolings reduce to one step.
EEGNET_SAMPLES = 32


@recipes.register("baseline")
class BaselineConfig(Estimator):
    """`encoder` names one of the `baselines`, and `title` is its name on the leaderboard."""

    kind = "baseline"

    decoder: Literal["baseline"] = "baseline"
    encoder: str
    title: str = ""

    @property
    def name(self) -> str:
        return self.title or self.encoder

    def check(self, data: Dataset) -> None:
        super().check(data)
        if baselines[self.encoder].classes_only and not data.task.has_classes:
            raise InputError(f"The baseline {self.encoder} tells classes apart, and the target is continuous.")

    def suits(self, data: Dataset) -> bool:
        baseline = baselines[self.encoder]
        return (data.task.has_classes or not baseline.classes_only) and baseline.suits(data)

    def learn(self, data: Dataset, rows: np.ndarray, seed: int) -> BaselineDecoder:
        decoder = BaselineDecoder(self, data.signal)
        baseline, stored = decoder.encoder, fixed_features(data, decoder)
        rows = data.sample(rows, sample_size(baseline.most_trials, math.prod(stored.shape[1:])), seed)
        features, target = stored[rows], torch.from_numpy(data.target[rows])
        if data.task.has_classes:
            present, target = target.unique(return_inverse=True)
        baseline.fit_features(features, target)
        standardiser, nearest = decoder.standardiser, baseline.classifier == "nearest"
        # The nearest mean learns nothing from the distances, which cost more than all the rest.
        vectors = baseline.feature_vector(features[:1] if nearest else features)
        standardiser.centre, standardiser.scale = vectors.mean(0) * (not nearest), torch.ones(vectors.shape[1])
        if baseline.standardised:
            spread = (vectors - standardiser.centre).double().square().mean(0).sqrt().float()
            standardiser.scale = torch.where(spread > 1e-6 * standardiser.centre.abs() + 1e-30, 1 / spread, 0.0)
        z, classifier = standardiser(vectors), decoder.classifier
        if data.task.has_classes:
            classifier.weight = torch.full((data.task.width, z.shape[1]), -1.0 * nearest)
            classifier.bias = torch.full((data.task.width,), ABSENT_LOGIT)
            classifier.weight[present], classifier.bias[present] = linear.SOLVERS[baseline.classifier](z, target)
        else:
            classifier.weight, classifier.bias = linear.ridge(z, target, data.subject[rows])
        return decoder


@recipes.register("baseline_network")
class BaselineNetwork(Config):
    """EEGNet (Lawhern et al. 2018), untuned and uncensored."""

    kind = "baseline"

    decoder: Literal["baseline_network"] = "baseline_network"

    @property
    def name(self) -> str:
        return "EEGNet"

    @property
    def _id_start(self) -> str:
        return f"baseline-{super()._id_start}"


def baselines_for(data: Dataset, level: Literal["cheap", "all", "thorough"], band: Band | None = None) -> list[Recipe]:
    """The textbook pipelines that suit these data. `thorough` adds EEGNet, which takes as long as any network."""
    found: list[Recipe] = []
    for name in baselines:
        baseline = baselines[name]
        last = linear.TITLES[baseline.classifier] if data.task.has_classes else " + ridge"
        if baseline.cheap or level != "cheap":
            found.append(BaselineConfig(encoder=name, title=baseline.title_for(data) + last, band=band))
    if level == "thorough" and data.signal.samples >= EEGNET_SAMPLES:
        found.append(BaselineNetwork(min_batches=8, band=band))
    return [config for config in found if config.suits(data)]
