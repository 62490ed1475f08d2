"""Covariances in the tangent space of their mean."""

from torch import Tensor

from autotransfer.candidates.estimators import riemann
from autotransfer.models.decoders.baseline import baselines


@baselines.register("tangent_space")
class TangentSpace(riemann.OnCovariances):
    """pyRiemann's ``Covariances("oas")`` and ``TangentSpace`` (Barachant et al. 2012)."""

    title, classifier, most_trials, learnt = "tangent space", "logistic", 3000, ("root",)
    root: Tensor

    def fit_features(self, features: Tensor, label: Tensor) -> None:
        if features.ndim == 3:
            self.root = riemann.whitening(features)

    def feature_vector(self, features: Tensor) -> Tensor:
        return riemann.tangent_vectors(features, self.root) if features.ndim == 3 else features
