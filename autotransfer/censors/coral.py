"""Correlation alignment."""

from torch import Tensor

from autotransfer.censors.base import Dependence, censors
from autotransfer.censors.cells import Cells


@censors.register("coral")
class CORAL(Dependence):
    """‖μₐ − μᵦ‖² / d + ‖Cₐ − Cᵦ‖² / d² between the cells of a stratum, two by two, for a latent of width d.

    Deep CORAL (Sun and Saenko 2016) with the means included, as is usual in domain generalisation.
    """

    strengths = (0.1, 300.0)

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        width, size = z.shape[1], cells.size[:, None]
        means = cells.members / size @ z
        centred = z - cells.members.T @ means
        # ⟨Cₐ, Cᵦ⟩ is a sum of squared products of trials, so no d × d matrix is ever formed.
        share = cells.members / ((size - 1) * width)
        products = means @ means.T / width + share @ (centred @ centred.T).square() @ share.T
        norms = products.diagonal()
        return cells.mean_of_pairs(norms[:, None] + norms - 2 * products)
