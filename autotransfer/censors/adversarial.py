"""An adversary that names the subject."""

from torch import Tensor

from autotransfer.censors.base import censors
from autotransfer.censors.cells import Cells
from autotransfer.censors.critic import CriticDependence

EXCLUDED = -1e9


@censors.register("adversarial")
class Adversarial(CriticDependence):
    """H(s) − cross-entropy of a subject classifier: a lower bound on I(z; s) (AutoTransfer, Eq. 15).

    The classifier chooses among the subjects that the trial's stratum holds in this batch.
    """

    strengths = (0.01, 30.0)

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        entropy = -cells.mean((cells.weight * cells.strata).log())
        return entropy - self.critic_loss(z, cells)

    def critic_loss(self, z: Tensor, cells: Cells) -> Tensor:
        logits = self.critic(z, cells)
        if cells.strata > 1:
            logits = logits + (1 - cells.reference) * EXCLUDED
        return -(logits.log_softmax(0) * cells.contrast[0]).sum()
