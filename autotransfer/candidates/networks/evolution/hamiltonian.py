"""DRD-HMC."""

import torch
from pydantic import Field
from torch import Tensor

from autotransfer.candidates.networks.evolution.base import Drift, Evolution, evolutions


@evolutions.register("hamiltonian")
class Hamiltonian(Evolution):
    """v ← (1 − τ) v − α∇U + √(2ταγ) ξ, then x′ ← x′ + v.

    Eq. 19 of Duan et al. moves x′ first, so that from rest its first step goes nowhere and its last force is unused.
    """

    class Options(Evolution.Options):
        friction: float = Field(0.5, gt=0, le=1)

    def evolve(self, x: Tensor, force: Drift) -> Tensor:
        rate, friction = self.options.rate, self.options.friction
        spread = (2 * friction * rate * self.options.gamma) ** 0.5
        evolved, velocity = torch.empty_like(x), x.new_zeros(())
        for _ in range(self.options.steps):
            # The velocity is kept in units of α, which saves a pass over the batch.
            velocity = force(x).add_(velocity, alpha=1 - friction).add_(self.noise.like(x), alpha=spread / rate)
            x = torch.add(x, velocity, alpha=rate, out=evolved)
        return x
