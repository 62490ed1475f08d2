"""What every censoring method offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from torch import Tensor, nn

from autotransfer import options
from autotransfer.candidates.networks.censors.cells import Cells
from autotransfer.registry import C, Registry


@dataclass(frozen=True)
class Sizes:
    """The width of z, and how many values `Cells.subject` and `Cells.stratum` can take."""

    latent: int
    subjects: int
    strata: int


class Dependence(nn.Module):
    """A censor: a measure of how much the latent z depends on the subject. The three modes are built from it.

    A subclass defines `forward`; the rest is optional. If it has parameters, they are a critic: they get an optimiser
    of their own, which minimises `critic_loss` on the detached z before each step of the encoder.

    Parameters
    ----------
    sizes : Sizes
        ``sizes.latent`` is the width of z. ``sizes.subjects`` and ``sizes.strata`` count the subjects, and the classes
        within which they are compared: one, except in conditional mode.
    options : Options
        The config's ``censor_options``, checked against the nested class ``Options``, and kept as ``self.options``.

    Examples
    --------
    A critic that looks for the direction along which the subjects' means differ most:

    >>> import torch
    >>> from autotransfer import CensoredClassifier, Dependence, register_censor, simulate
    >>> class Direction(Dependence):
    ...     def __init__(self, sizes, options):
    ...         super().__init__(sizes, options)
    ...         self.direction = torch.nn.Parameter(torch.randn(sizes.latent))
    ...
    ...     def forward(self, z, cells):
    ...         means = cells.members @ z @ self.direction / cells.size
    ...         return cells.mean(means**2) / self.direction.square().sum()
    >>> def penalties(censor):
    ...     register_censor("mine")(censor)
    ...     classifier = CensoredClassifier("band_power", censor="mine", epochs=3)
    ...     return classifier.fit(simulate(subjects=4)).curves_["penalty"]
    >>> len(penalties(Direction))
    3
    """

    class Options(options.Options):
        """The censor's options. A subclass declares each as a pydantic field with a default."""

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
        """Measure the dependence in one batch.

        Parameters
        ----------
        z : Tensor of shape (trials, latent)
            The latents of a batch, centred in each stratum and of unit variance.
        cells : Cells
            Which trials are compared with which. A cell is one subject's trials, two or more, within one stratum.
            ``cells.members`` and ``cells.reference`` are 0/1 matrices of shape (cells, trials): each cell's trials,
            and those of its stratum. ``cells.size`` counts the former, and ``cells.mean`` averages one value a cell.

        Returns
        -------
        Tensor
            A scalar that grows with the dependence.

        Examples
        --------
        >>> class MeanShift(Dependence):
        ...     def forward(self, z, cells):
        ...         means = cells.members @ z / cells.size[:, None]
        ...         return cells.mean(means.square().mean(1))
        >>> min(penalties(MeanShift)) > 0
        True
        """
        raise NotImplementedError

    def critic_loss(self, z: Tensor, cells: Cells) -> Tensor:
        """Give what the critic minimises. By default it looks for as much dependence as it can find.

        Parameters
        ----------
        z : Tensor of shape (trials, latent)
            The latents of a batch, detached from the encoder.
        cells : Cells
            As for `forward`.

        Returns
        -------
        Tensor
            A scalar.

        Examples
        --------
        >>> class Sparse(Direction):
        ...     def critic_loss(self, z, cells):
        ...         return -self(z, cells) + 0.01 * self.direction.abs().sum()
        >>> len(penalties(Sparse))
        3
        """
        return -self.forward(z, cells)

    def constrain(self) -> None:
        """Project the critic's weights back onto a constraint. It is called without gradients after each update.

        Examples
        --------
        >>> class Clipped(Direction):
        ...     def constrain(self):
        ...         self.direction.clamp_(-1, 1)
        >>> len(penalties(Clipped))
        3
        """


censors: Registry[Dependence] = Registry("censor", "autotransfer.candidates.networks.censors")


def register_censor(name: str) -> Callable[[C], C]:
    """Register a `Dependence`, so that a config can name it and the space ``default`` tries it.

    Parameters
    ----------
    name : str
        What the key ``censor`` calls it. It must differ from the built-in names.

    Returns
    -------
    callable
        A decorator for the class.

    Examples
    --------
    >>> from autotransfer import CensoredClassifier, Dependence, register_censor, simulate
    >>> @register_censor("spread")
    ... class Spread(Dependence):
    ...     def forward(self, z, cells):
    ...         power = cells.members @ z.square() / cells.size[:, None]
    ...         return cells.mean((power - 1).square().mean(1))
    >>> classifier = CensoredClassifier("band_power", censor="spread", epochs=2)
    >>> len(classifier.fit(simulate(subjects=4)).curves_["penalty"])
    2
    """
    return censors.register(name)
