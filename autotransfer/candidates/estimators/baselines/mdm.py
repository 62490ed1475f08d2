"""Minimum distance to the mean covariance of each class."""

import torch
from torch import Tensor

from autotransfer.candidates.estimators import riemann
from autotransfer.models.decoders.baseline import baselines


@baselines.register("mdm")
class MDM(riemann.OnCovariances):
    """pyRiemann's ``Covariances("oas")`` and ``MDM`` (Barachant et al. 2012). The features are squared distances."""

    title, classifier, classes_only, learnt = "minimum distance to the mean", "nearest", True, ("means",)
    means: Tensor
    """Each class's mean: its inverse square root or, under the log-Euclidean metric, its logarithm."""

    def fit_features(self, features: Tensor, label: Tensor) -> None:
        members = [features[label == index] for index in range(int(label.max()) + 1)]
        self.means = torch.stack([riemann.whitening(each) if each.ndim == 3 else each.mean(0) for each in members])

    def feature_vector(self, features: Tensor) -> Tensor:
        if features.ndim == 2:
            return torch.stack([(features - mean).square().sum(1) for mean in self.means], 1)
        return riemann.logarithm(self.means @ features[:, None] @ self.means).square().sum((2, 3))
