"""An autoencoder as the discriminator."""

from typing import Literal

import torch
from pydantic import Field
from torch import Tensor, nn

from autotransfer.candidates.networks.censors.base import Dependence, Sizes, censors
from autotransfer.candidates.networks.censors.cells import Cells
from autotransfer.candidates.networks.censors.critic import PerCell

# Under the critics' weight decay a weight stays below 1/3, and subjects lie a standard deviation or more apart.
OFFSET_GAIN = 4.0


@censors.register("began")
class BEGAN(Dependence):
    """Compares two errors of an autoencoder (Berthelot et al. 2017; AutoTransfer, Algorithms 15–17).

    The autoencoder minimises real − k × generated, and k is steered until generated = diversity × real.

    `shared` is the printed form: real is the absolute error on everyone, and generated, the penalty, its mean over the
    subjects. In a balanced batch the two are equal whoever the subjects are, so the penalty can only compress z.

    With one decoder a `subject`, the shared one plus an offset, real is the squared error through a trial's own decoder
    and generated that through the shared one. The penalty is their difference: how much it helps to know the subject.
    """

    class Options(Dependence.Options):
        decoder: Literal["subject", "shared"] = "subject"
        bottleneck: int = Field(1, ge=1)
        diversity: float = Field(0.5, gt=0, le=2)
        control_rate: float = Field(0.001, ge=0, le=1)

    strengths = (0.03, 300.0)
    control: Tensor

    def __init__(self, sizes: Sizes, options: Options) -> None:
        super().__init__(sizes, options)
        self.encoder = nn.Linear(sizes.latent, options.bottleneck, bias=False)
        self.decoder = nn.Linear(options.bottleneck, sizes.latent, bias=False)
        if options.decoder == "subject":
            self.offsets = PerCell(sizes, sizes.latent)
        self.register_buffer("control", torch.zeros(()))

    def errors(self, z: Tensor, cells: Cells) -> tuple[Tensor, Tensor]:
        """Real and generated."""
        residual = z - self.decoder(self.encoder(z))
        if self.options.decoder == "shared":
            error = residual.abs().mean(1)
            return (cells.stratum_mean @ error).mean(), cells.mean_of_trials(error)
        own = torch.addmm(residual, cells.members.T, self.offsets(cells), alpha=-OFFSET_GAIN)
        return cells.mean_of_trials(own * own).mean(), cells.mean_of_trials(residual * residual).mean()

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        real, generated = self.errors(z, cells)
        return generated if self.options.decoder == "shared" else generated - real

    def critic_loss(self, z: Tensor, cells: Cells) -> Tensor:
        real, generated = self.errors(z, cells)
        loss = real - self.control * generated
        balance = self.options.diversity * real.detach() - generated.detach()
        self.control = (self.control + self.options.control_rate * balance).clamp(0, 1)
        return loss
