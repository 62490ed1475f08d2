"""DRD-LD."""

from torch import Tensor

from autotransfer.training.evolution.base import Drift, Evolution, evolutions


@evolutions.register("langevin")
class Langevin(Evolution):
    """x′ ← x′ − α∇U + √(2αγ) ξ. With γ = 1 this is Eq. 16 of Duan et al."""

    def evolve(self, x: Tensor, force: Drift) -> Tensor:
        rate, spread = self.options.rate, (2 * self.options.rate * self.options.gamma) ** 0.5
        for _ in range(self.options.steps):
            x = x.add(force(x), alpha=rate).add_(self.noise.like(x), alpha=spread)
        return x
