"""An exact head solved on one fold, as a search records it."""

from typing import TYPE_CHECKING

import numpy as np
from torch import Tensor

from autotransfer.candidates.fit import Fit, Outcome
from autotransfer.candidates.heads.solve import kept_rows, solve
from autotransfer.candidates.networks.probe import nuisance_probes
from autotransfer.trials.dataset import Dataset

if TYPE_CHECKING:
    from autotransfer.candidates.heads.config import HeadConfig


def fit_head(data: Dataset, fit: Fit, config: "HeadConfig") -> Outcome:
    """The validation subjects are predicted without them, and the test subjects with them."""
    solution, fold, task, sampled = solve(data, config, fit.fold, fit.seed), fit.fold, data.task, kept_rows(data)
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
