"""An adversary that names the subject."""

import math

from torch import Tensor

from autotransfer.candidates.networks.censors.base import Sizes, censors
from autotransfer.candidates.networks.censors.cells import Cells
from autotransfer.candidates.networks.censors.critic import Critic, CriticDependence
from autotransfer.candidates.networks.censors.mlp_critic import SubjectClassifier

EXCLUDED = -1e9


@censors.register("adversarial")
class Adversarial(CriticDependence):
    """H(s) − cross-entropy of a subject classifier: a lower bound on I(z; s) (AutoTransfer, Eq. 15).

    The classifier chooses among the subjects that the trial's stratum holds in this batch. The printed one chooses
    among all training subjects.
    """

    strengths = (0.01, 30.0)

    def __init__(self, sizes: Sizes, options: CriticDependence.Options) -> None:
        super().__init__(sizes, options)
        self.critic = (SubjectClassifier if self.printed else Critic)(sizes, options.hidden)

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        if self.printed:
            return math.log(self.sizes.subjects) - self.critic(z, cells)
        entropy = -cells.mean((cells.weight * cells.strata).log())
        return entropy - self.critic_loss(z, cells)

    def critic_loss(self, z: Tensor, cells: Cells) -> Tensor:
        if self.printed:
            return self.critic(z, cells)
        logits = self.critic(z, cells)
        if cells.strata > 1:
            logits = logits + (1 - cells.reference) * EXCLUDED
        return -(logits.log_softmax(0) * cells.contrast[0]).sum()
