"""Filter-bank covariances in log space."""

from itertools import pairwise

import torch
from pydantic import Field
from torch import Tensor

from autotransfer.features.base import Signal, encoders
from autotransfer.features.dense_head import FixedFeatures, FourierFeatures
from autotransfer.features.eigen import matrix_log
from autotransfer.features.fourier import FLOOR, band_covariance, band_edges, identity_like, mean_power

MAX_FEATURES = 6000
# The share of the ridge that is set by the whole trial, so that a band which was filtered out stays silent.
BROADBAND_SHARE = 0.1


@encoders.register("covariance")
class Covariance(FourierFeatures):
    """The matrix logarithm of each band's shrunk covariance (the log-Euclidean map of Arsigny et al. 2006).

    It uses no reference point, so each trial's features are computed once for every fold. The bank has up to `bands`
    bands: fewer where the window is too short to resolve them, or the channels so many that the features would
    outnumber `MAX_FEATURES`.
    """

    class Options(FixedFeatures.Options):
        bands: int = Field(4, ge=1)
        shrinkage: float = Field(0.01, ge=1e-5)

    rows: Tensor
    columns: Tensor

    def __init__(self, signal: Signal, options: Options) -> None:
        rows, columns = torch.triu_indices(signal.channels, signal.channels)
        self.edges = band_edges(signal, min(options.bands, max(1, MAX_FEATURES // len(rows))))
        super().__init__(signal, options, (len(self.edges) - 1) * len(rows))
        self.register_buffer("rows", rows, persistent=False)
        self.register_buffer("columns", columns, persistent=False)

    def feature_key(self) -> object:
        return self.edges, self.options.shrinkage

    def of_spectrum(self, spectrum: Tensor) -> Tensor:
        bank = torch.stack([band_covariance(spectrum[:, :, low:high]) for low, high in pairwise(self.edges)], 1)
        power = mean_power(bank)
        power = power.lerp(power.mean(1, keepdim=True), BROADBAND_SHARE) + FLOOR
        eye = identity_like(bank)
        condition = self.signal.channels * (1 + 1 / (1 - BROADBAND_SHARE) / self.options.shrinkage)
        logarithm = matrix_log(bank / power + self.options.shrinkage * eye, condition) + power.log() * eye
        return logarithm.flatten(2).index_select(2, self.rows * self.signal.channels + self.columns)

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        return features + 2 * gain.log() * (self.rows == self.columns)

    def reordered(self, features: Tensor, order: list[int]) -> Tensor:
        place = torch.zeros(self.signal.channels, self.signal.channels, dtype=torch.long)
        place[self.rows, self.columns] = place[self.columns, self.rows] = torch.arange(len(self.rows))
        return features.index_select(2, place[order][:, order][self.rows, self.columns])
