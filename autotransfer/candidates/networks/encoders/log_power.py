"""Log band power of learnt spatial filters."""

import torch
from pydantic import Field
from torch import Tensor, nn

from autotransfer.features.base import Encoder, Signal, encoders
from autotransfer.features.dense_head import DenseHead, HeadOptions
from autotransfer.features.fourier import band_covariance, coefficients, identity_like, mean_power

SHRINKAGE = 0.03


@encoders.register("log_power")
class LogPower(Encoder):
    """Spatial filters, Gaussian pass-bands over the trial's spectrum, a logarithm, a batch norm and a dense layer.

    The filters act on channels whitened by the training trials' mean covariance, and start out as single whitened
    channels where there are enough of them. The bands start denser at low frequencies and learn their place and width.
    """

    class Options(HeadOptions):
        filters: int = Field(16, ge=1)
        bands: int = Field(8, ge=1)

    whitening: Tensor
    position: Tensor

    def __init__(self, signal: Signal, options: Options) -> None:
        super().__init__(signal, options)
        self.latent = options.latent
        bins = signal.samples // 2
        bands = max(1, min(options.bands, bins // 6))
        spatial = torch.randn(options.filters, signal.channels) / signal.channels**0.5
        if options.filters >= signal.channels:
            spatial[: signal.channels] = torch.eye(signal.channels)
        self.spatial = nn.Parameter(spatial / 4)
        self.centre = nn.Parameter((torch.arange(bands) + 0.5) / bands)
        self.log_width = nn.Parameter(torch.full((bands,), 0.5 / bands).log())
        self.register_buffer("whitening", torch.eye(signal.channels))
        self.register_buffer("position", ((torch.arange(bins) + 0.5) / bins) ** 0.6, persistent=False)
        self.norm = nn.BatchNorm1d(options.filters * bands, affine=False)
        self.head = DenseHead(options.filters * bands, options)

    def feature_key(self) -> None:
        return None

    def features(self, x: Tensor) -> Tensor:
        return coefficients(x).contiguous()

    def calibrate(self, features: Tensor) -> None:
        each = band_covariance(features)
        covariance = (each / (mean_power(each) + 1e-12)).mean(0)
        values, vectors = torch.linalg.eigh(covariance + SHRINKAGE * identity_like(covariance))
        self.whitening.copy_((vectors * values.rsqrt()) @ vectors.T)

    def forward(self, features: Tensor) -> Tensor:
        weights = (-0.5 * ((self.position - self.centre[:, None]) / self.log_width.exp()[:, None]) ** 2).softmax(1)
        sources = (self.spatial @ self.whitening).expand(len(features), -1, -1) @ features.flatten(2)
        # With the few bands as rows rather than columns, this product is several times faster.
        power = weights.repeat_interleave(2, 1) @ (sources * sources).flatten(0, 1).T
        return self.head(self.norm((power.T + 1e-5).log().reshape(len(features), -1)))
