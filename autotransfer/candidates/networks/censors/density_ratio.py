"""Mutual information from a learnt density ratio."""

from torch import Tensor
from torch.nn import functional

from autotransfer.candidates.networks.censors.base import Sizes, censors
from autotransfer.candidates.networks.censors.cells import Cells
from autotransfer.candidates.networks.censors.critic import Critic, CriticDependence
from autotransfer.candidates.networks.censors.mlp_critic import PairScorer


@censors.register("density_ratio")
class DensityRatio(CriticDependence):
    """The mean of J(z, s) ≈ log p(z, s) / p(z)p(s), which is I(z; s) (divergence paper, Algorithms 2 and 3).

    J is the logit of a classifier that tells true subject labels from shuffled ones.
    """

    strengths = (0.01, 30.0)

    def __init__(self, sizes: Sizes, options: CriticDependence.Options) -> None:
        super().__init__(sizes, options)
        self.critic = (PairScorer if self.printed else Critic)(sizes, options.hidden)

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        if self.printed:
            return self.critic(z, cells)[0].mean()
        return (self.critic(z, cells) * cells.contrast[0]).sum()

    def critic_loss(self, z: Tensor, cells: Cells) -> Tensor:
        if self.printed:
            joint, product = self.critic(z, cells)
            return -(functional.logsigmoid(joint) + functional.logsigmoid(-product)).mean()
        true, shuffled = cells.contrast
        weight = true + shuffled
        target = true / weight.clamp_min(1e-12)
        return functional.binary_cross_entropy_with_logits(self.critic(z, cells), target, weight, reduction="sum")
