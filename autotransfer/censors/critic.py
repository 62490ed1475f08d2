"""The network that learnt censors share."""

import torch
from torch import Tensor, nn

from autotransfer.censors.base import Sizes
from autotransfer.censors.cells import Cells


class Critic(nn.Module):
    """Scores how well each trial fits each cell of the batch: one hidden layer, then one linear head a cell.

    A head sees z as well as the hidden layer, so a shift between subjects is found in the first few updates. Heads
    start at zero, which treats all subjects alike.
    """

    def __init__(self, sizes: Sizes, hidden: int) -> None:
        super().__init__()
        self.strata = sizes.strata
        self.layer = nn.Linear(sizes.latent, hidden)
        self.heads = nn.Parameter(torch.zeros(sizes.subjects * sizes.strata, sizes.latent + hidden))

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        """Returns (cells, trials)."""
        heads = self.heads.index_select(0, cells.subject * self.strata + cells.stratum)
        return heads @ torch.cat([z, self.layer(z).relu()], 1).T
