"""xDAWN's spatial filters, for evoked responses."""

import torch
from torch import Tensor
from torch.nn import functional

from autotransfer.candidates.estimators import riemann
from autotransfer.models.decoders.baseline import Baseline, baselines
from autotransfer.trials.dataset import Dataset

MOST_SAMPLES = 128
FILTERS_A_CLASS = 4
MOST_FILTERS = 9


@baselines.register("xdawn")
class Xdawn(Baseline):
    """pyRiemann's ``XdawnCovariances`` with OAS, then ``TangentSpace`` (Rivet et al. 2009; Barachant and Congedo 2014).

    Longer trials are first averaged down to `MOST_SAMPLES`.
    """

    title, classifier, classes_only, most_trials = "xDAWN + tangent space", "logistic", True, 1500
    standardised, learnt = False, ("filters", "templates", "root")
    filters: Tensor
    templates: Tensor
    root: Tensor

    @classmethod
    def suits(cls, data: Dataset) -> bool:
        return data.signal.samples >= 16 and data.task.width <= MOST_FILTERS

    def features(self, x: Tensor) -> Tensor:
        return functional.adaptive_avg_pool1d(x, MOST_SAMPLES) if x.shape[-1] > MOST_SAMPLES else x

    def fit_features(self, features: Tensor, label: Tensor) -> None:
        means = torch.stack([features[label == index].mean(0) for index in range(int(label.max()) + 1)])
        ongoing = riemann.covariances(features.transpose(0, 1).flatten(1))
        count = min(FILTERS_A_CLASS, MOST_FILTERS // len(means))
        best = [riemann.generalised_eigen(each, ongoing)[1].flip(0)[:count] for each in riemann.covariances(means)]
        filters = functional.normalize(torch.stack(best).double(), dim=2).float()
        self.filters, self.templates = filters.flatten(0, 1), (filters @ means).flatten(0, 1)
        self.root = riemann.whitening(self._covariances(features))

    def feature_vector(self, features: Tensor) -> Tensor:
        return riemann.tangent_vectors(self._covariances(features), self.root)

    def _covariances(self, x: Tensor) -> Tensor:
        return riemann.covariances(torch.cat([self.templates.expand(len(x), -1, -1), self.filters @ x], 1))
