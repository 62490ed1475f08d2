"""The recipe of an exact head."""

import hashlib
import json
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

from pydantic import Field, model_validator

from autotransfer.candidates.base import Recipe, recipes
from autotransfer.candidates.fit import Fit, Outcome
from autotransfer.candidates.heads.fit import fit_head
from autotransfer.candidates.heads.mirror import opposite_channels
from autotransfer.candidates.heads.solve import solved_head
from autotransfer.errors import InputError
from autotransfer.features.base import encoders
from autotransfer.features.dense_head import FEWEST_SAMPLES, FixedFeatures
from autotransfer.features.fourier import MIN_BINS
from autotransfer.models.decoders.architecture import Architecture
from autotransfer.models.decoders.exact_head import ExactHead
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.wording import counted

CENSOR = "between_subjects"
NUISANCE_CENSORS = ("within_levels", "leace")
CENSORING = ("mode", "strength")
# A shorter part of a window, in seconds, holds too little to be worth a head of its own.
SHORTEST_PART = 0.5


def censors_for(data: Dataset) -> list[str]:
    """The censors worth trying on a head: those of the `--nuisance` columns if there are any, or else the subject's."""
    return list(NUISANCE_CENSORS) if data.nuisance else [CENSOR]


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

    censor: Literal["none", "between_subjects", "within_levels", "leace"] = "none"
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
        """The features, and whatever sets this head apart from the usual one on them."""
        defaults = encoders[self.encoder].Options().model_dump(mode="json") if self.encoder in encoders else {}
        words = [self.encoder]
        for key, value in self.encoder_options.items():
            if key == "bands" and self.encoder == "covariance":
                words.append(counted(value, "band"))
            elif key == "whiten" and value:
                words.append("whitened")
            elif value != defaults.get(key, value) and key != "shrinkage":
                words.append(f"{value:g} a second" if key == "rate" else f"{key} {value}")
        words += [f"{self.band[0]:g}–{self.band[1]:g} Hz"] if self.band else []
        words += [f"{100 * self.part[0]:.0f}–{self.part[1]:.0%} of the window"] if self.part else []
        return ", ".join(words + ["kernel"] * self.kernel)

    @property
    def family(self) -> str:
        return self.encoder

    @property
    def uses_labels(self) -> bool:
        return encoders[self.encoder].uses_labels

    @property
    def costly(self) -> bool:
        """Filters that are learnt from the labels are learnt again for each inner fold."""
        return self.uses_labels

    @property
    def censors_nuisance(self) -> bool:
        """Whether it censors the columns of `--nuisance`, and not the subject."""
        return self.censor in NUISANCE_CENSORS

    def mirrors(self, data: Dataset) -> tuple[str, ...]:
        """The mirrors to choose among. Under `auto`, features that are learnt from the labels get none."""
        if self.mirror != "auto":
            return (self.mirror,)
        if self.uses_labels or not opposite_channels(data.ch_names):
            return ("none",)
        return ("none", "same", "swap") if data.task.has_classes else ("none", "same")

    def check(self, data: Dataset) -> None:
        self.check_band(data)
        ExactHead(self, data.signal)
        if self.mirror in ("same", "swap") and not opposite_channels(data.ch_names):
            raise InputError(
                f"mirror is {self.mirror}, but the channels have no left and right names such as C3 and C4. "
                "Name them, or set mirror to auto or none."
            )
        if not data.task.has_classes and (self.uses_labels or self.mirror == "swap"):
            what = f"The encoder {self.encoder}" if self.uses_labels else "The mirror swap"
            raise InputError(f"{what} needs classes, and the target is continuous. Choose another.")
        if self.censors_nuisance and not data.nuisance:
            raise InputError(
                f"The censor {self.censor} needs columns to censor. Name them with --nuisance, or censor the subject "
                f"with {CENSOR}."
            )

    def suits(self, data: Dataset) -> bool:
        signal = data.signal
        low, high = signal.band or (0, signal.sfreq / 2)
        shared = min(self.band[1], high) - max(self.band[0], low) if self.band else math.inf
        if self.band and not (data.has_rate and shared * signal.samples / signal.sfreq >= MIN_BINS):
            return False
        if self.uses_labels and not data.task.has_classes:
            return False
        encoder = ExactHead(self, signal).encoder
        samples = encoder.signal.samples
        if self.part and (samples < FEWEST_SAMPLES or samples / signal.sfreq < SHORTEST_PART):
            return False
        return not isinstance(encoder, FixedFeatures) or encoder.suits(data.task.width * data.task.has_classes)

    def fit(self, data: Dataset, fit: Fit) -> Outcome:
        return fit_head(data, fit, self)

    def fitted(self, data: Dataset, fold: Fold, seed: int, weights: bytes | None) -> ExactHead:
        return solved_head(data, self, fold, seed)

    def as_dict(self) -> dict[str, Any]:
        """The config as JSON, without the keys that its censor ignores."""
        ignored = {"none": set(CENSORING), "leace": {"strength"}}.get(self.censor, set())
        return self.model_dump(mode="json", exclude=ignored)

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
