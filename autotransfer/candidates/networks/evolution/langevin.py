"""DRD-LD."""

import torch
from torch import Tensor

from autotransfer.candidates.networks.evolution.base import Drift, Evolution, evolutions


@evolutions.register("langevin")
class Langevin(Evolution):
    """x′ ← x′ − α∇U + √(2αγ) ξ. With γ = 1 this is Eq. 16 of Duan et al."""

    def evolve(self, x: Tensor, force: Drift) -> Tensor:
        rate, spread = self.options.rate, (2 * self.options.rate * self.options.gamma) ** 0.5
        evolved = torch.empty_like(x)
        for _ in range(self.options.steps):
            x = torch.add(x, force(x), alpha=rate, out=evolved).add_(self.noise.like(x), alpha=spread)
        return x
