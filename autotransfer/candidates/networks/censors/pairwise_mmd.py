"""Maximum mean discrepancy between pairs of subjects."""

from typing import Any, ClassVar, Literal

import torch
from pydantic import Field
from torch import Tensor

from autotransfer.candidates.networks.censors.base import Dependence, censors
from autotransfer.candidates.networks.censors.cells import Cells
from autotransfer.candidates.networks.censors.kernels import LengthScale, rbf_gram


@censors.register("pairwise_mmd")
class PairwiseMMD(Dependence):
    """Unbiased squared MMD between the cells of a stratum, two by two (AutoTransfer, Algorithms 10–14)."""

    class Options(Dependence.Options):
        length_scale: LengthScale = "median"
        pairs: Literal["all", "bernoulli", "clique"] = "all"
        fraction: float = Field(0.5, gt=0, le=1)
        clique_size: int = Field(4, ge=2)

    strengths = (0.1, 300.0)
    search: ClassVar[dict[str, Any]] = {"length_scale": ["median", "perplexity"]}

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        gram = rbf_gram(z, self.options.length_scale)
        return cells.mean_of_pairs(squared_mmds(gram, cells), self.choose_pairs(cells))

    def choose_pairs(self, cells: Cells) -> Tensor | None:
        """(cells, cells), on the CPU. Subjects are drawn from those in the batch, once for all strata."""
        if self.options.pairs == "all":
            return None
        who = cells.subject_number
        present = int(who.max()) + 1
        if self.options.pairs == "bernoulli":
            return (torch.rand(present, present) < self.options.fraction)[who][:, who]
        in_clique = (torch.randperm(present) < self.options.clique_size)[who]
        return in_clique[:, None] & in_clique


def squared_mmds(gram: Tensor, cells: Cells) -> Tensor:
    """(cells, cells): the unbiased estimate for each two cells (AutoTransfer, Eq. 34). The diagonal has no meaning."""
    size = cells.size
    pairs = size.outer(size) - size.diag()
    means = cells.members @ gram.clone().fill_diagonal_(0) @ cells.members.T / pairs
    within = means.diagonal()
    return torch.add(within[:, None] + within, means, alpha=-2)
