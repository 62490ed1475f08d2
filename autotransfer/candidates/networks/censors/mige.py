"""Mutual information gradient estimation."""

from typing import Any, ClassVar, Literal

import torch
from pydantic import Field
from torch import Tensor

from autotransfer.candidates.networks.censors import scores
from autotransfer.candidates.networks.censors.base import Dependence, censors
from autotransfer.candidates.networks.censors.cells import Cells
from autotransfer.candidates.networks.censors.kernels import LengthScale, precision, squared_distances

ESTIMATORS = {"ssge": scores.ssge, "stein": scores.stein, "tikhonov": scores.tikhonov, "nu_method": scores.nu_method}
CURL_FREE = ("tikhonov", "nu_method")
SMALLEST_REACH = 1e-4


@censors.register("mige")
class MIGE(Dependence):
    """∇I(z; s) = ∇H(z) − ∇H(z | s), with ∇H = −E[∇ log p(z) · ∇z] (Wen et al. 2020; AutoTransfer, Algorithms 4–6).

    Only the gradient of the penalty has a meaning. A kernel estimate from few points is too short, so ∇H(z) is
    estimated from shuffled groups of the cells' sizes, which share that bias. `reference="batch"` takes it from the
    whole stratum, as printed.
    """

    class Options(Dependence.Options):
        score_estimator: Literal["ssge", "stein", "tikhonov", "nu_method"] = "stein"
        gamma: float = Field(0.01, ge=1e-6, le=1)
        length_scale: LengthScale = "median"
        reference: Literal["shuffled", "batch"] = "shuffled"

    strengths = (0.001, 10.0)
    search: ClassVar[dict[str, Any]] = {
        "score_estimator": list(ESTIMATORS),
        "gamma": {"log": [0.001, 0.01]},
        "length_scale": ["median", "perplexity"],
    }

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        beta = precision(squared_distances(z.detach()), self.options.length_scale)
        if self.options.score_estimator in CURL_FREE:
            beta = beta.mean()
        trial, present = cells.by_cell
        if self.options.reference == "batch":
            pooled = self.entropies(z, *cells.by_stratum, beta).mean()
            return pooled - cells.mean(self.entropies(z, trial, present, beta))
        both = self.entropies(z, torch.cat([cells.shuffle()[trial], trial]), present.repeat(2, 1), beta)
        pooled, own = both.view(2, -1) @ cells.weight
        # Every true score has −E[score · z] = width. Estimates reach from a hundredth of that to all of it, so without
        # the division one λ could not serve all estimators, γ, length scales and cell sizes.
        return (pooled - own) / (pooled.detach() / z.shape[1]).clamp_min(SMALLEST_REACH)

    def entropies(self, z: Tensor, trial: Tensor, present: Tensor, beta: Tensor) -> Tensor:
        """(groups,): values that have the gradient of each group's entropy. The groups are as in `Cells.by_cell`."""
        x = z.index_select(0, trial.flatten()).view(*trial.shape, -1)
        if beta.ndim:
            beta = beta[trial[..., None], trial[:, None]]
        score = ESTIMATORS[self.options.score_estimator](x.detach(), present, beta, self.options.gamma)
        return (score * x).sum((1, 2)) / -present.sum(1)
