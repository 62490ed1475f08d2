"""One complete, validated, hashable recipe."""

import re
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import safetensors.torch
from pydantic import Field, model_validator

from autotransfer.candidates.base import Recipe, recipes
from autotransfer.candidates.features import features_suit
from autotransfer.candidates.fit import Fit, Outcome
from autotransfer.candidates.networks.augmentations import check_augmentations
from autotransfer.candidates.networks.censors.base import censors
from autotransfer.candidates.networks.evolution import evolutions
from autotransfer.candidates.networks.policies import policies
from autotransfer.errors import InputError
from autotransfer.features.base import encoders
from autotransfer.features.dense_head import FixedFeatures
from autotransfer.models.decoders.base import Decoder, restore_decoder
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold

MODULE = "module:"
"""Starts the name of an encoder that wraps a user's torch module."""


@recipes.register("network")
class Config(Recipe):
    """Everything that decides how a network is trained. `CensoredClassifier` documents each key."""

    kind = "network"
    components: ClassVar = {"encoder": encoders, "censor": censors, "evolution": evolutions, "policy": policies}
    censoring_keys = (
        "mode",
        "strength",
        "censor_options",
        "nuisance",
        "projection",
        "critic_steps",
        "warmup",
        "standardize_latent",
        "critic_learning_rate",
    )

    censor: str = "none"
    mode: Literal["marginal", "conditional", "complementary"] = "marginal"
    strength: float = Field(1.0, ge=0)
    censor_options: dict[str, Any] = Field(default_factory=dict)
    nuisance: Literal["subject", "session", "auto"] = "subject"
    projection: bool = False
    critic_steps: int = Field(1, ge=1)
    warmup: float = Field(0.0, ge=0, le=1)
    standardize_latent: bool = True
    critic_learning_rate: float | None = Field(None, gt=0)

    evolution: str | None = None
    evolution_options: dict[str, Any] = Field(default_factory=dict)
    augment: dict[str, float] = Field(default_factory=dict)
    policy: str | None = None
    policy_options: dict[str, Any] = Field(default_factory=dict)

    epochs: int = Field(30, ge=1)
    batch_size: int = Field(128, ge=2)
    min_batches: int = Field(1, ge=1)
    subjects_per_batch: int | None = Field(None, ge=1)
    learning_rate: float = Field(1e-3, gt=0)
    weight_decay: float = Field(0.01, ge=0)
    label_smoothing: float = Field(0.0, ge=0, lt=1)
    schedule: Literal["constant", "inverse_sqrt"] = "constant"
    checkpoint: Literal["last", "best", "best_accuracy", "average"] = "average"
    patience: int | None = Field(None, ge=1)
    train_fraction: float = Field(1.0, gt=0, le=1)
    class_ratio: float | None = Field(None, ge=1)

    @model_validator(mode="before")
    @classmethod
    def _check_augmentations(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        return {**given, "augment": check_augmentations(given.get("augment") or {})}

    @property
    def name(self) -> str:
        return self.encoder.removeprefix(MODULE) if self.encoder.startswith(MODULE) else f"{self.encoder} network"

    @property
    def family(self) -> str:
        return self.encoder

    @property
    def costly(self) -> bool:
        return not issubclass(encoders[self.encoder], FixedFeatures)

    def check(self, data: Dataset) -> None:
        super().check(data)
        if self.censored and self.nuisance == "session" and not data.has_sessions and not data.nuisance:
            raise InputError(
                "nuisance is session, but the data name no sessions. Add them, or set nuisance to subject."
            )
        if problem := self._needs_classes(data):
            raise InputError(f"{problem} needs classes, and the target is continuous. Leave it out.")

    def suits(self, data: Dataset) -> bool:
        return not self._needs_classes(data) and features_suit(self, data)

    def _needs_classes(self, data: Dataset) -> str | None:
        """The first of its settings that has no meaning for the data's continuous target."""
        if data.task.has_classes:
            return None
        used = [key for key in ("policy", "class_ratio", "label_smoothing") if getattr(self, key)]
        return used[0] if used else f"The encoder {self.encoder}" if encoders[self.encoder].uses_labels else None

    def fit(self, data: Dataset, fit: Fit) -> Outcome:
        from autotransfer.candidates.networks.fit import fit_network

        return fit_network(data, fit, self)

    def fitted(self, data: Dataset, fold: Fold, seed: int, weights: bytes | None) -> Decoder:
        assert weights is not None
        return restore_decoder(self.as_dict(), data.signal, data.task.width, safetensors.torch.load(weights))

    @property
    def keeps_best(self) -> bool:
        """Whether a fit ends with the weights of its best epoch on the validation subjects."""
        return self.checkpoint in ("best", "best_accuracy")

    @property
    def needs_validation(self) -> bool:
        return self.keeps_best or self.patience is not None

    @property
    def _ignored(self) -> set[str]:
        # Twins are found by comparing stored configs, and those stored before there were policies lack this key.
        return super()._ignored | (set() if self.policy else {"policy_options"})

    @property
    def _id_start(self) -> str:
        encoder = re.sub(r"\W", "_", self.encoder) if self.encoder.startswith(MODULE) else self.encoder
        return f"{encoder}-{self.censor}"
