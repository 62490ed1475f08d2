"""Common spatial patterns, and source power comodulation for continuous values."""

import torch
from torch import Tensor

from autotransfer.candidates.estimators.riemann import covariances, generalised_eigen
from autotransfer.models.decoders.baseline import Baseline, baselines
from autotransfer.trials.dataset import Dataset

FILTERS = 6
FILTERS_A_CONTRAST = 2


@baselines.register("csp")
class CSP(Baseline):
    """The log power behind the spatial filters whose power differs most between the classes (Ramoser et al. 2000).

    Two classes get `FILTERS`, as from pyRiemann's ``CSP``. With more, each class is set against the rest. For a
    continuous value the filters are those whose power goes with it most (SPoC, Dähne et al. 2014).
    """

    title, cheap, learnt = "CSP", True, ("filters",)
    filters: Tensor

    @classmethod
    def suits(cls, data: Dataset) -> bool:
        return data.signal.channels > 1 and data.signal.samples >= 8

    @classmethod
    def title_for(cls, data: Dataset) -> str:
        return cls.title if data.task.has_classes else "SPoC"

    def features(self, x: Tensor) -> Tensor:
        return covariances(x)

    def fit_features(self, features: Tensor, label: Tensor) -> None:
        if label.is_floating_point():
            weights = (label - label.mean(0)) / (label.std(0) + 1e-30) / len(label)
            contrasts, total = torch.tensordot(weights.T, features, 1), features.mean(0)
        else:
            means = torch.stack([features[label == index].mean(0) for index in range(int(label.max()) + 1)])
            total = means.mean(0)
            contrasts = (means - total)[: 1 if len(means) == 2 else None]
        count = max(FILTERS // len(contrasts), FILTERS_A_CONTRAST)
        solved = [generalised_eigen(contrast, total) for contrast in contrasts]
        self.filters = torch.cat([filters[ratios.abs().argsort(descending=True)[:count]] for ratios, filters in solved])

    def feature_vector(self, features: Tensor) -> Tensor:
        return ((self.filters @ features) * self.filters).sum(-1).clamp_min(1e-12).log()
