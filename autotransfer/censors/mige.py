"""Mutual information gradient estimation."""

from typing import Any, ClassVar, Literal

import torch
from pydantic import Field
from torch import Tensor

from autotransfer.censors import scores
from autotransfer.censors.base import Dependence, censors
from autotransfer.censors.cells import Cells
from autotransfer.censors.kernels import LengthScale, precision, squared_distances

ESTIMATORS = {"ssge": scores.ssge, "stein": scores.stein, "tikhonov": scores.tikhonov, "nu_method": scores.nu_method}
CURL_FREE = ("tikhonov", "nu_method")


@censors.register("mige")
class MIGE(Dependence):
    """∇I(z; s) = E[(∇ log p(z | s) − ∇ log p(z)) · ∇z] (Wen et al. 2020; AutoTransfer, Algorithms 4–6).

    Only the gradient of the penalty has a meaning. A kernel estimate from few points is too short, so ∇ log p(z) is
    estimated from shuffled groups of the cells' sizes, which share that bias. `reference="batch"` takes it from the
    whole stratum, as printed.
    """

    class Options(Dependence.Options):
        score_estimator: Literal["ssge", "stein", "tikhonov", "nu_method"] = "ssge"
        gamma: float = Field(0.01, ge=1e-6, le=1)
        length_scale: LengthScale = "median"
        reference: Literal["shuffled", "batch"] = "shuffled"

    strengths = (0.003, 3.0)
    search: ClassVar[dict[str, Any]] = {
        "score_estimator": list(ESTIMATORS),
        "gamma": {"log": [0.001, 0.03]},
        "length_scale": ["median", "perplexity"],
    }

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        with torch.no_grad():
            beta = precision(squared_distances(z), self.options.length_scale)
            if self.options.score_estimator in CURL_FREE:
                beta = beta.mean()
            if self.options.reference == "batch":
                difference = self.score(z, cells.members, beta)[0] - self.score(z, cells.strata, beta)[0]
            else:
                own, shuffled = self.score(z, torch.cat([cells.members, cells.members[:, cells.shuffle()]]), beta)
                # Every true score has E[score · z] = −width. Estimates fall short of that by factors from 1 to 100, so
                # without this one λ could not serve all estimators, γ, length scales and cell sizes.
                reach = -cells.mean_of_trials((shuffled * z).sum(1)) / z.shape[1]
                difference = (own - shuffled) / reach.clamp_min(1e-6)
        return cells.mean_of_trials((difference * z).sum(1))

    def score(self, z: Tensor, groups: Tensor, beta: Tensor) -> Tensor:
        """groups: (groups, trials), one partition of the trials after another. Returns (partitions, trials, latent)."""
        trial = groups.nonzero()[:, 1]
        size = groups.sum(1, keepdim=True)
        present = torch.arange(int(size.max()), device=z.device) < size
        padded = trial.new_zeros(present.shape).masked_scatter_(present, trial)
        if beta.ndim:
            beta = beta[padded[..., None], padded[:, None]]
        x, weight = z[padded], present.to(z.dtype)
        x = x - (groups / size @ z)[:, None]
        estimate = ESTIMATORS[self.options.score_estimator](x, weight, beta, self.options.gamma)
        partition = torch.arange(len(trial), device=z.device) // len(z)
        by_trial = (partition * len(z) + trial).argsort()
        return estimate[present][by_trial].view(-1, *z.shape)
