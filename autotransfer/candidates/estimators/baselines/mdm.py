"""Minimum distance to the mean covariance of each class."""

import torch
from torch import Tensor

from autotransfer.candidates.estimators import riemann
from autotransfer.models.decoders.baseline import Baseline, baselines
from autotransfer.trials.dataset import Dataset


@baselines.register("mdm")
class MDM(Baseline):
    """pyRiemann's ``Covariances("oas")`` and ``MDM`` (Barachant et al. 2012). The features are squared distances."""

    title, classifier, classes_only, learnt = "minimum distance to the mean", "nearest", True, ("means",)
    standardised = False
    means: Tensor
    """Each class's mean: its inverse square root or, under the log-Euclidean metric, its logarithm."""

    @classmethod
    def suits(cls, data: Dataset) -> bool:
        return data.signal.channels > 1 and data.signal.samples >= 8

    @classmethod
    def title_for(cls, data: Dataset) -> str:
        return cls.title if data.signal.channels <= riemann.RIEMANN_CHANNELS else f"log-Euclidean {cls.title}"

    features = staticmethod(riemann.covariances_or_logarithms)

    def fit_features(self, features: Tensor, label: Tensor) -> None:
        members = [features[label == index] for index in range(int(label.max()) + 1)]
        self.means = torch.stack([riemann.whitening(each) if each.ndim == 3 else each.mean(0) for each in members])

    def feature_vector(self, features: Tensor) -> Tensor:
        if features.ndim == 2:
            return torch.stack([(features - mean).square().sum(1) for mean in self.means], 1)
        return riemann.logarithm(self.means @ features[:, None] @ self.means).square().sum((2, 3))
