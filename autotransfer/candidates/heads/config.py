"""The recipe of an exact head, and what a search records of its fit."""

import math
from collections.abc import Iterable
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field
from torch import Tensor

from autotransfer.candidates.base import Recipe, recipes
from autotransfer.candidates.features import features_suit
from autotransfer.candidates.fit import Fit, Outcome
from autotransfer.candidates.heads.mirror import opposite_channels
from autotransfer.candidates.heads.solve import kept_rows, solve, solved_head
from autotransfer.candidates.networks.probe import nuisance_probes
from autotransfer.errors import InputError
from autotransfer.features.base import encoders
from autotransfer.features.dense_head import FEWEST_SAMPLES
from autotransfer.features.fourier import MIN_BINS
from autotransfer.models.decoders.base import seen_signal
from autotransfer.models.decoders.exact_head import ExactHead
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.wording import counted

CENSOR = "between_subjects"
NUISANCE_CENSORS = ("within_levels", "leace")
# A shorter part of a window, in seconds, holds too little to be worth a head of its own.
SHORTEST_PART = 0.5


def censors_for(data: Dataset) -> list[str]:
    """The censors worth trying on a head: those of the `--nuisance` columns if there are any, or else the subject's."""
    return list(NUISANCE_CENSORS) if data.nuisance else [CENSOR]


@recipes.register("exact")
class HeadConfig(Recipe):
    """docs/heads.md explains each key. A `ridge` of None and the `mirror` auto are chosen inside each fit."""

    kind = "head"
    components: ClassVar = {"encoder": encoders}
    threaded = nested = refits = True
    censoring_keys = ("mode", "strength")

    decoder: Literal["exact"] = "exact"
    encoder: str = "covariance"
    classifier_layers: Literal[0] = 0
    kernel: bool = False
    ridge: float | None = Field(None, gt=0)
    mirror: Literal["auto", "none", "same", "swap"] = "auto"

    censor: Literal["none", "between_subjects", "within_levels", "leace"] = "none"
    mode: Literal["marginal", "conditional"] = "marginal"
    strength: float = Field(1.0, ge=0)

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
        super().check(data)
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
        samples = seen_signal(self, signal).samples
        if self.part and (samples < FEWEST_SAMPLES or samples / signal.sfreq < SHORTEST_PART):
            return False
        return features_suit(self, data)

    def fit(self, data: Dataset, fit: Fit) -> Outcome:
        """The validation subjects are predicted without them, and the test subjects with them."""
        solution, fold, task, sampled = solve(data, self, fit.fold, fit.seed), fit.fold, data.task, kept_rows(data)
        trained = sampled[np.isin(data.subject[sampled], fold.train)]
        metrics = {"ridge": solution.ridge, f"mirror_{solution.mirror}": 1.0}
        if len(trained):
            target = data.target[trained]
            metrics["train_accuracy"] = task.score(target, solution.scores(trained).numpy(), target)
            if fit.probed:
                # A head's latent is its twin's, so it is the scores that are probed: all that an answer knows.
                metrics |= nuisance_probes(data, trained, solution.inner[trained], fit.seed)

        def compact(scores: Tensor) -> np.ndarray:
            """Logits need little precision. Values may be in any unit."""
            return (scores[sampled].clamp(-1e4, 1e4).half() if task.has_classes else scores[sampled]).numpy()

        arrays = {
            "validation": task.answers(solution.inner[data.rows_of(fold.validation)].numpy()),
            "test": task.answers(solution.scores(data.rows_of(fold.test)).numpy()),
            "inner": compact(solution.inner),
            "centred": compact(solution.centred),
        }
        return Outcome(0, metrics=metrics, arrays=arrays)

    def fitted(self, data: Dataset, fold: Fold, seed: int, weights: bytes | None) -> ExactHead:
        return solved_head(data, self, fold, seed)

    @property
    def _id_start(self) -> str:
        return f"exact-{self.encoder}-{self.censor}"

    @property
    def _ignored(self) -> set[str]:
        return {"strength"} if self.censor == "leace" else super()._ignored

    def _chosen(self) -> dict[str, Any]:
        return {"encoder_options": {}} | super()._chosen()  # as the stored ids of heads have it


def exact_heads(recipes: Iterable[Recipe]) -> list[HeadConfig]:
    """Those of the recipes that an analysis can solve again in closed form."""
    return [recipe for recipe in recipes if isinstance(recipe, HeadConfig)]
