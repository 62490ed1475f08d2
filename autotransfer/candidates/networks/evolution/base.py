"""What the dynamics share: the potential U that trials descend, and the noise."""

from collections.abc import Callable
from typing import Any, Literal

from pydantic import Field
from torch import Tensor

from autotransfer import options
from autotransfer.features.noise import Noise
from autotransfer.registry import Registry

Drift = Callable[[Tensor], Tensor]


class Evolution:
    """Samples, for a few steps, from exp(−U / γ) with U(x′) = −loss(x′), plus γ‖x′ − x‖² in the Wasserstein ball."""

    class Options(options.Options):
        rate: float = Field(0.2, gt=0)
        gamma: float = Field(0.01, ge=0)
        beta: float = Field(0.003, ge=0)
        steps: int = Field(5, ge=1)
        constraint: Literal["kl", "wasserstein"] = "kl"

    def __init__(self, options: Any) -> None:
        self.options = options
        self.noise = Noise()

    def __call__(self, x: Tensor, drift: Drift, first: Tensor | None = None) -> Tensor:
        """x: scaled trials, left as they are. `drift(x′)` is a new tensor: the gradient of their summed loss.

        `first` is the drift at x, where the caller has it already.
        """
        known = [] if first is None else [first]

        def force(evolved: Tensor) -> Tensor:
            push = known.pop() if known else drift(evolved)
            if self.options.constraint == "wasserstein":
                push.add_(evolved - x, alpha=-2 * self.options.gamma)
            return push

        return self.evolve(x, force)

    def evolve(self, x: Tensor, force: Drift) -> Tensor:
        """`force(x′)` is −∇U, and may be overwritten."""
        raise NotImplementedError


evolutions: Registry[Evolution] = Registry("evolution", "autotransfer.candidates.networks.evolution")
