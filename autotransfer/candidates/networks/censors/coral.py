"""Correlation alignment."""

from torch import Tensor

from autotransfer.candidates.networks.censors.base import Dependence, censors
from autotransfer.candidates.networks.censors.cells import Cells
from autotransfer.candidates.networks.censors.pairwise_mmd import squared_mmds


@censors.register("coral")
class CORAL(Dependence):
    """‖μₐ − μᵦ‖² / d + ‖Cₐ − Cᵦ‖² / d² between the cells of a stratum, two by two, for a latent of width d.

    Deep CORAL (Sun and Saenko 2016) with the means included. C is the second moment about the stratum's mean, which
    makes this the MMD of a quadratic kernel: unbiased, and with no d × d matrix. The distance between sample
    covariances is mostly noise in small cells, and the encoder lowers that by drawing each subject together.
    """

    strengths = (0.03, 300.0)

    def forward(self, z: Tensor, cells: Cells) -> Tensor:
        products = z @ z.T / z.shape[1]
        # asinh leaves small distances alone. Without it, complementary mode gains most by setting one subject apart.
        return cells.mean_of_pairs(squared_mmds(products * (products + 1), cells).asinh())
