"""What every censoring method offers."""

from dataclasses import dataclass
from typing import Any, ClassVar

from torch import Tensor, nn

from autotransfer import options
from autotransfer.censors.cells import Cells
from autotransfer.registry import Registry


@dataclass(frozen=True)
class Sizes:
    """The width of z, and how many values `Cells.subject` and `Cells.stratum` can take."""

    latent: int
    subjects: int
    strata: int


class Dependence(nn.Module):
    """A measure of how much the latent z depends on the subject. The three modes are built from it.

    A subclass defines `forward`; the rest is optional. If it has parameters, they are a critic: they get an optimiser
    of their own, which minimises `critic_loss` on the detached z before each step of the encoder.
    """

    class Options(options.Options):
        pass

    strengths: ClassVar[tuple[float, float]] = (0.01, 100.0)
    """λ from "no effect" to "too strong". The default space samples it log-uniformly."""

    search: ClassVar[dict[str, Any]] = {}
    """Options that the default space explores: a list of choices, {"log": [low, high]} or {"range": [low, high]}."""

    learning_rate: float | None = None
    """Set it to have the critic trained by plain AdamW at this rate, instead of fast and with strong weight decay."""

    def __init__(self, sizes: Sizes, options: Any) -> None:
        super().__init__()
        self.sizes = sizes
        self.options = options

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        """A scalar that grows with the dependence.

        z: (trials, latent), centred in each stratum and of unit variance. `cells` says which trials belong to which
        subject, and with which others they are compared.
        """
        raise NotImplementedError

    def critic_loss(self, z: Tensor, cells: Cells) -> Tensor:
        """What the critic minimises. By default it looks for as much dependence as it can find."""
        return -self.forward(z, cells)

    def constrain(self) -> None:
        """Called without gradients after each update of the critic, to project its weights back onto a constraint."""


censors: Registry[Dependence] = Registry("censor", "autotransfer.censors")
register_censor = censors.register
