"""The recipe of an exact head."""

import hashlib
import json
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, model_validator

from autotransfer.candidates.base import Recipe, recipes
from autotransfer.candidates.fit import Fit, Outcome
from autotransfer.features.base import encoders
from autotransfer.models.decoders.architecture import Architecture
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold

if TYPE_CHECKING:
    from autotransfer.models.decoders.base import Decoder

CENSOR = "between_subjects"
CENSORING = ("mode", "strength")


@recipes.register("exact")
class HeadConfig(Architecture, Recipe):
    """docs/heads.md explains each key. A `ridge` of None and the `mirror` auto are chosen inside each fit."""

    threaded = nested = refits = True
    censoring_keys = CENSORING

    decoder: Literal["exact"] = "exact"
    encoder: str = "covariance"
    classifier_layers: Literal[0] = 0
    kernel: bool = False
    ridge: float | None = Field(None, gt=0)
    mirror: Literal["auto", "none", "same", "swap"] = "auto"

    censor: Literal["none", "between_subjects"] = "none"
    mode: Literal["marginal", "conditional"] = "marginal"
    strength: float = Field(1.0, ge=0)

    @model_validator(mode="before")
    @classmethod
    def _fill_encoder_options(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        name = given.get("encoder", cls.model_fields["encoder"].default)
        options = encoders[name].Options.parse(given.get("encoder_options") or {}, f"encoder_options of {name}")
        return {**given, "encoder_options": options.model_dump(mode="json"), "censor": given.get("censor") or "none"}

    @property
    def kind(self) -> str:
        return "head"

    @property
    def name(self) -> str:
        return self.encoder

    def check(self, data: Dataset) -> None:
        from autotransfer.candidates.heads.view import mirrored_channels
        from autotransfer.models.decoders.exact_head import ExactHead

        self.check_band(data)
        mirrored_channels(data, self, ExactHead(self, data.signal).encoder.uses_labels)

    def fit(self, data: Dataset, fit: Fit) -> Outcome:
        from autotransfer.candidates.heads.fit import fit_head

        return fit_head(data, fit, self)

    def fitted(self, data: Dataset, fold: Fold, seed: int, weights: bytes | None) -> "Decoder":
        from autotransfer.candidates.heads.solve import solved_head

        return solved_head(data, self, fold, seed)

    def as_dict(self) -> dict[str, Any]:
        """The config as JSON, without the keys that an uncensored one ignores."""
        return self.model_dump(mode="json", exclude=set() if self.censored else set(CENSORING))

    @cached_property
    def id(self) -> str:
        """A hash of what differs from the defaults, so that a release which adds a key keeps every stored id."""
        chosen = self.model_dump(mode="json", exclude_defaults=True, include=set(self.as_dict()))
        options = encoders[self.encoder].Options.parse(self.encoder_options)
        chosen["encoder_options"] = options.model_dump(mode="json", exclude_defaults=True)
        digest = hashlib.sha256(json.dumps(chosen, sort_keys=True).encode()).hexdigest()
        return f"exact-{self.encoder}-{self.censor}-{digest[:8]}"

    def __hash__(self) -> int:
        return hash(self.id)
