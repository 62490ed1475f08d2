"""Maximum mean discrepancy between each subject and everyone."""

from typing import Any, ClassVar

import torch
from torch import Tensor

from autotransfer.candidates.networks.censors.base import Dependence, censors
from autotransfer.candidates.networks.censors.cells import Cells
from autotransfer.candidates.networks.censors.kernels import LengthScale, rbf_gram


@censors.register("mmd")
class MMD(Dependence):
    """Unbiased squared MMD between each cell and its stratum (Gretton et al. 2012; AutoTransfer, Algorithms 7–9).

    The cell lies inside its stratum, so a trial's pair with itself is left out of the cross term too.
    """

    class Options(Dependence.Options):
        length_scale: LengthScale = "median"

    strengths = (0.1, 1000.0)
    search: ClassVar[dict[str, Any]] = {"length_scale": ["median", "perplexity"]}

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        members, reference = cells.members, cells.reference
        inside, around = cells.size[:, None], reference.sum(1, keepdim=True)
        # The estimate is linear in the Gram matrix, so the three terms of all cells fold into one weight a pair.
        own = members / (inside * (inside - 1)) - reference * (2 / (inside * (around - 1)))
        shared = reference / (around * (around - 1))
        pair_weight = torch.cat([members, reference]).T @ (torch.cat([own, shared]) * cells.weight.repeat(2)[:, None])
        return rbf_gram(z, self.options.length_scale).flatten() @ pair_weight.fill_diagonal_(0).flatten()
