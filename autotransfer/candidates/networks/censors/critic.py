"""The parts that learnt censors share."""

from typing import Literal

import torch
from pydantic import Field
from torch import Tensor, nn

from autotransfer.candidates.networks.censors import mlp_critic
from autotransfer.candidates.networks.censors.base import Dependence, Sizes
from autotransfer.candidates.networks.censors.cells import Cells

FULL_GAIN_WIDTH = 64


class PerCell(nn.Module):
    """A learnt vector for each subject in each stratum. They start at zero, which treats all subjects alike."""

    def __init__(self, sizes: Sizes, width: int) -> None:
        super().__init__()
        self.strata = sizes.strata
        self.weight = nn.Parameter(torch.zeros(sizes.subjects * sizes.strata, width))

    def forward(self, cells: Cells) -> Tensor:
        """Returns (cells, width)."""
        return self.weight.index_select(0, cells.stratum.add(cells.subject, alpha=self.strata))


class Critic(nn.Module):
    """Scores how well each trial fits each cell of the batch: one hidden layer, then one linear head a cell.

    A head sees z as well as the hidden layer, so a shift between subjects is found in the first few updates.
    """

    def __init__(self, sizes: Sizes, hidden: int) -> None:
        super().__init__()
        # An update moves every weight by about the learning rate, which overshoots when there are many.
        self.gain = min(1.0, FULL_GAIN_WIDTH / sizes.latent) ** 0.5
        self.layer = nn.Linear(sizes.latent, hidden)
        self.heads = PerCell(sizes, sizes.latent + hidden)

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        """Returns (cells, trials)."""
        return self.gain * self.heads(cells) @ torch.cat([z, self.layer(z).relu()], 1).T


class CriticDependence(Dependence):
    """A dependence that is read from a critic: one with a head for each cell or, if `printed`, the paper's MLP."""

    class Options(Dependence.Options):
        hidden: int = Field(64, ge=1)
        critic: Literal["heads", "mlp"] = "heads"

    def __init__(self, sizes: Sizes, options: Options) -> None:
        super().__init__(sizes, options)
        self.printed = options.critic == "mlp"
        if self.printed:
            self.learning_rate = mlp_critic.LEARNING_RATE
