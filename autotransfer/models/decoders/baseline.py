"""The decoder of a textbook pipeline: its features, standardised, under a linear map."""

from typing import ClassVar

import torch
from torch import Tensor

from autotransfer.features.base import Encoder, Signal
from autotransfer.models.decoders.architecture import Architecture
from autotransfer.models.decoders.base import Decoder, decoders, seen_signal
from autotransfer.models.decoders.exact_head import Linear, Solved
from autotransfer.registry import Registry
from autotransfer.trials.dataset import Dataset


class Baseline(Encoder, Solved):
    """A textbook pipeline. A subclass defines `features`, or `fit_features` and `feature_vector`, or all three.

    `fit_features` gets class indices that count from 0 without a gap, or values of shape (trials, outputs).
    """

    title: ClassVar[str]
    """Its name on the leaderboard, before that of its classifier."""
    cheap: ClassVar[bool] = False
    """Whether `instant` has time for it."""
    classes_only: ClassVar[bool] = False
    classifier: ClassVar[str] = "lda"
    """One of `candidates.estimators.linear.SOLVERS`. Continuous values always get a ridge."""
    standardised: ClassVar[bool] = True
    """Whether each feature is brought to unit variance before the classifier."""
    most_trials: ClassVar[int] = 20_000
    """It is fitted to an even sample of each person's trials of each class, of at most this size."""
    learnt: ClassVar[tuple[str, ...]] = ()
    """The names of the tensors that `fit_features` sets. They are saved with the model."""

    def __init__(self, signal: Signal) -> None:
        super().__init__(signal, Encoder.Options())
        for name in self.learnt:
            self.register_buffer(name, torch.empty(0))

    @classmethod
    def suits(cls, data: Dataset) -> bool:
        """Whether it means anything on trials of this shape and rate."""
        return True

    @classmethod
    def title_for(cls, data: Dataset) -> str:
        """`title`, unless these data make it another method."""
        return cls.title

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        """The gain stays 1: the features are standardised instead."""
        return features


baselines: Registry[Baseline] = Registry("baseline", "autotransfer.candidates.estimators.baselines")


class Standardiser(Solved):
    centre: Tensor
    scale: Tensor

    def __init__(self) -> None:
        super().__init__("centre", "scale")

    def forward(self, vectors: Tensor) -> Tensor:
        return (vectors - self.centre) * self.scale


@decoders.register("baseline")
class BaselineDecoder(Decoder):
    """The `Baseline` that the config's `encoder` names."""

    encoder: Baseline
    classifier: Linear

    def __init__(self, config: Architecture, signal: Signal) -> None:
        super().__init__(config, signal, baselines[config.encoder](seen_signal(config, signal)))
        self.standardiser = Standardiser()
        self.classifier = Linear()
        self.eval().requires_grad_(False)

    def latent_of(self, features: Tensor) -> Tensor:
        return self.standardiser(self.encoder.feature_vector(features))

    @property
    def fixed_key(self) -> tuple[object, ...]:
        """Baselines whose `features` are one function share them."""
        return type(self.encoder).features, *(part for part in super().fixed_key if part is not type(self.encoder))
