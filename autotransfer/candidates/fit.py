"""One recipe fitted on one fold with one seed: all that a worker does."""

import math
import time
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from autotransfer.candidates.base import Recipe
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold

# A network's weights are kept for this many folds.
MAX_NETWORKS = 10


@dataclass(frozen=True)
class Fit:
    stage: str
    config: Recipe
    fold: Fold
    seed: int
    _: KW_ONLY
    probed: bool = False
    """Whether to measure what a network's latent says about the subject."""
    kept: bool = False
    """Whether to hand back a network's weights."""
    corrupted: bool = False
    """Whether to predict corrupted copies of the validation trials too."""
    seconds: float = math.inf
    """Under a time budget: how long the epochs may take."""
    spare: bool = False
    """Whether to hand back weights that are not large even unless `kept`, so that a later stage can use them."""

    @property
    def key(self) -> tuple[str, str, int, int]:
        return self.stage, self.config.id, self.fold.index, self.seed


@dataclass
class Outcome:
    """What a fit hands back. A failed one has `error` and nothing else.

    metrics: `train_accuracy`. For a network also `epochs`, `on_gpu`, `kept` (whether there are weights), `shortened`
        if time ran out and, if probed, `probe` and `probe_chance`. For an exact head `ridge` and `mirror_<kind>`.
    curves: a network's `train_loss`, `validation_loss` and, if censored, `penalty`, one value an epoch.
    arrays: `validation` and `test`, the answers (trials, outputs) for the fold's trials in the data's order;
        `corrupted`, (corruptions, validation trials, classes); if probed, `latent`, the first two principal components
        of some training trials, with their `latent_subject` and `latent_label`. For a `nested` recipe, `inner` and
        `centred`: the scores of fits that did not see the subject, on the `sampled_rows`.
    weights: what `Recipe.fitted` needs, unless the recipe `refits`.
    """

    seconds: float
    error: str | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    curves: dict[str, list[float]] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    weights: bytes | None = None


def run_fit(data: Dataset, fit: Fit) -> Outcome:
    """Whatever goes wrong in one fit is that fit's result, so that the search can go on."""
    start = time.perf_counter()
    try:
        outcome = fit.config.fit(data, fit)
        for split in ("validation", "test"):
            if not np.isfinite(outcome.arrays[split]).all():
                raise FloatingPointError(f"the predictions for the {split} subjects are not finite")
    except Exception as error:
        outcome = Outcome(0, error=f"{type(error).__name__}: {error}")
    outcome.seconds = time.perf_counter() - start
    return outcome
