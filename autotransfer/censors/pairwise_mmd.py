"""Maximum mean discrepancy between pairs of subjects."""

from typing import Any, ClassVar, Literal

import torch
from pydantic import Field
from torch import Tensor

from autotransfer.censors.base import Dependence, censors
from autotransfer.censors.cells import Cells
from autotransfer.censors.kernels import LengthScale, rbf_gram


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
        sums = cells.members @ rbf_gram(z, self.options.length_scale) @ cells.members.T
        size = cells.size
        within = (sums.diagonal() - size) / (size * (size - 1))
        squared_mmd = within[:, None] + within - sums * (2 / size.outer(size))
        return cells.mean_of_pairs(squared_mmd, self.choose_pairs(cells))

    def choose_pairs(self, cells: Cells) -> Tensor | None:
        """(cells, cells). Subjects are drawn from those in the batch, once for all strata."""
        if self.options.pairs == "all":
            return None
        first_cell = (cells.subject[:, None] == cells.subject).byte().argmax(1)
        present, who = first_cell.unique(return_inverse=True)
        if self.options.pairs == "bernoulli":
            return (torch.rand(len(present), len(present), device=who.device) < self.options.fraction)[who][:, who]
        in_clique = (torch.randperm(len(present), device=who.device) < self.options.clique_size)[who]
        return in_clique[:, None] & in_clique
