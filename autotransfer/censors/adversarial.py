"""An adversary that names the subject."""

from pydantic import Field
from torch import Tensor

from autotransfer.censors.base import Dependence, Sizes, censors
from autotransfer.censors.cells import Cells
from autotransfer.censors.critic import Critic

EXCLUDED = -1e9


@censors.register("adversarial")
class Adversarial(Dependence):
    """H(s) − cross-entropy of a subject classifier: a lower bound on I(z; s) (AutoTransfer, Eq. 15).

    The classifier chooses among the subjects that the trial's stratum holds in this batch.
    """

    class Options(Dependence.Options):
        hidden: int = Field(64, ge=1)

    strengths = (0.01, 30.0)

    def __init__(self, sizes: Sizes, options: Options) -> None:
        super().__init__(sizes, options)
        self.critic = Critic(sizes, options.hidden)

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        entropy = -cells.mean((cells.weight * cells.strata).log())
        return entropy - self.critic_loss(z, cells)

    def critic_loss(self, z: Tensor, cells: Cells) -> Tensor:
        logits = self.critic(z, cells)
        if cells.strata > 1:
            logits = logits + (1 - cells.reference) * EXCLUDED
        return -(logits.log_softmax(0) * cells.contrast[0]).sum()
