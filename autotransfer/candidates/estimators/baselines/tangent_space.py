"""Covariances in the tangent space of their mean."""

from torch import Tensor

from autotransfer.candidates.estimators import riemann
from autotransfer.models.decoders.baseline import Baseline, baselines
from autotransfer.trials.dataset import Dataset


@baselines.register("tangent_space")
class TangentSpace(Baseline):
    """pyRiemann's ``Covariances("oas")`` and ``TangentSpace`` (Barachant et al. 2012)."""

    title, classifier, most_trials, learnt = "tangent space", "logistic", 3000, ("root",)
    standardised = False
    root: Tensor

    @classmethod
    def suits(cls, data: Dataset) -> bool:
        return data.signal.channels > 1 and data.signal.samples >= 8

    @classmethod
    def title_for(cls, data: Dataset) -> str:
        return cls.title if data.signal.channels <= riemann.RIEMANN_CHANNELS else f"log-Euclidean {cls.title}"

    features = staticmethod(riemann.covariances_or_logarithms)

    def fit_features(self, features: Tensor, label: Tensor) -> None:
        if features.ndim == 3:
            self.root = riemann.whitening(features)

    def feature_vector(self, features: Tensor) -> Tensor:
        return riemann.tangent_vectors(features, self.root) if features.ndim == 3 else features
