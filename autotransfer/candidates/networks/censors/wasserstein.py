"""Wasserstein dependence, from a critic that is 1-Lipschitz by construction."""

import math

import torch
from pydantic import Field
from torch import Tensor, nn

from autotransfer.candidates.networks.censors.base import Sizes, censors
from autotransfer.candidates.networks.censors.cells import Cells
from autotransfer.candidates.networks.censors.critic import CriticDependence, PerCell
from autotransfer.candidates.networks.censors.mlp_critic import PairScorer

# The penalty is linear in the heads, so the encoder circles heads that lag. This lets them turn in an update or two.
HEAD_GAIN = 5.0


@censors.register("wasserstein")
class Wasserstein(CriticDependence):
    """E f(z, s) − E f(z, shuffled s), a lower bound on the mean W₁ between a cell and its stratum.

    The divergence paper's Algorithm 4, with the critic f(z, s) = uₛ · [z, |Wz + b|] / √2. As ‖W‖₂ ≤ 1 and ‖uₛ‖ ≤ 1,
    it is 1-Lipschitz in z for every subject. The printed critic is an MLP under spectral normalisation.
    """

    class Options(CriticDependence.Options):
        hidden: int = Field(32, ge=1)

    strengths = (0.01, 30.0)

    def __init__(self, sizes: Sizes, options: Options) -> None:
        super().__init__(sizes, options)
        if self.printed:
            self.scorer = PairScorer(sizes, options.hidden, spectral=True)
            return
        self.layer = nn.Linear(sizes.latent, options.hidden)
        nn.init.orthogonal_(self.layer.weight)
        self.heads = PerCell(sizes, sizes.latent + options.hidden)

    def critic(self, z: Tensor, cells: Cells) -> Tensor:
        """f for every trial under every cell's label: (cells, trials)."""
        return self.heads(cells) * (HEAD_GAIN / math.sqrt(2)) @ torch.cat([z, self.layer(z).abs()], 1).T

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        if self.printed:
            joint, product = self.scorer(z, cells)
            return (joint - product).mean()
        true, shuffled = cells.contrast
        return (self.critic(z, cells) * (true - shuffled)).sum()

    def constrain(self) -> None:
        if self.printed:
            return
        self.heads.weight.renorm_(2, 0, 1 / HEAD_GAIN)
        # One Björck step maps each singular value σ to (3σ − σ³) / 2, which lies in [−1, 1] for any σ ≤ 2. Gershgorin's
        # bound on σ² makes sure of that. Power iteration, the usual way, underestimates the norm.
        weight = self.layer.weight
        gram = weight @ weight.T
        shrink = (4 / gram.abs().sum(1).max()).clamp_max(1)
        weight.copy_(torch.addmm(weight, gram * shrink, weight, beta=1.5, alpha=-0.5) * shrink.sqrt())
