"""An autoencoder as the discriminator."""

from typing import Any, ClassVar, Literal

import torch
from pydantic import Field
from torch import Tensor, nn

from autotransfer.censors.base import Dependence, Sizes, censors
from autotransfer.censors.cells import Cells


@censors.register("began")
class BEGAN(Dependence):
    """The error of an autoencoder on each subject's latents (Berthelot et al. 2017; AutoTransfer, Algorithms 15–17).

    The autoencoder minimises L(everyone) − k L(subject), and k is steered until L(subject) = diversity × L(everyone).
    With the printed `shared` decoder the two losses are one and the same in a balanced batch, and the penalty only
    compresses z. With one decoder a `subject`, each is fitted to everyone and judged on its own subject.
    """

    class Options(Dependence.Options):
        decoder: Literal["shared", "subject"] = "shared"
        bottleneck: int = Field(2, ge=1)
        diversity: float = Field(0.5, gt=0, le=2)
        control_rate: float = Field(0.001, ge=0, le=1)

    strengths = (0.03, 30.0)
    search: ClassVar[dict[str, Any]] = {"decoder": ["shared", "subject"]}
    control: Tensor

    def __init__(self, sizes: Sizes, options: Options) -> None:
        super().__init__(sizes, options)
        self.encoder = nn.Linear(sizes.latent, options.bottleneck)
        self.decoder = nn.Linear(options.bottleneck, sizes.latent)
        if options.decoder == "subject":
            self.deviations = nn.Parameter(torch.zeros(sizes.subjects, options.bottleneck + 1, sizes.latent))
        self.register_buffer("control", torch.zeros(()))

    def errors(self, z: Tensor, subject: Tensor) -> Tensor:
        """(trials,): the mean absolute error of each trial through the decoder of `subject`."""
        code = self.encoder(z)
        rebuilt = self.decoder(code)
        if self.options.decoder == "subject":
            deviation = self.deviations.index_select(0, subject)
            rebuilt = rebuilt + (nn.functional.pad(code, (0, 1), value=1.0)[..., None] * deviation).sum(1)
        return (z - rebuilt).abs().mean(1)

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        return cells.mean_of_trials(self.errors(z, cells.subject[cells.cell]))

    def critic_loss(self, z: Tensor, cells: Cells) -> Tensor:
        subject = cells.subject[cells.cell]
        own = self.errors(z, subject)
        pooled = own if self.options.decoder == "shared" else self.errors(z, subject[cells.shuffle()])
        real = pooled @ (cells.strata / cells.strata.sum(1, keepdim=True)).mean(0)
        generated = cells.mean_of_trials(own)
        loss = real - self.control * generated
        balance = (self.options.diversity * real - generated).detach()
        self.control = (self.control + self.options.control_rate * balance).clamp(0, 1)
        return loss
