"""The three-layer network of Duan et al., "Distributionally Robust Cross Subject EEG Decoding"."""

from pydantic import Field
from torch import Tensor, nn

from autotransfer.features.base import Encoder, Signal, encoders

POOL = 4
MIN_POOLED_SAMPLES = 16
TIME_BINS = 8


@encoders.register("shallow_cnn")
class ShallowCNN(Encoder):
    """Spatial filters, then temporal ones over two neighbouring sources, then a pointwise convolution.

    The paper gives the kernels, (1, C), (32, 2) and (1, 1), and zero padding. The numbers of filters, and the batch
    norm, ELU, pooling and dropout between the layers, follow EEGNet, to which it likens its network.
    """

    class Options(Encoder.Options):
        spatial_filters: int = Field(16, ge=1)
        temporal_filters: int = Field(4, ge=1)
        pointwise_filters: int = Field(16, ge=1)
        kernel: int = Field(32, ge=1)
        dropout: float = Field(0.25, ge=0, lt=1)

    def __init__(self, signal: Signal, options: Options) -> None:
        super().__init__(signal, options)
        sources, filters = options.spatial_filters, options.temporal_filters
        kernel = min(options.kernel, signal.samples)
        pool = max(1, min(POOL, signal.samples // MIN_POOLED_SAMPLES))
        pooled = -(-signal.samples // pool)
        last_pool = -(-pooled // TIME_BINS)
        self.latent = options.pointwise_filters * -(-pooled // last_pool)
        self.layers = nn.Sequential(
            nn.Conv1d(signal.channels, sources, 1, bias=False),
            nn.BatchNorm1d(sources),
            nn.Unflatten(1, (1, sources)),
            nn.ZeroPad2d(((kernel - 1) // 2, kernel // 2, 0, 1)),
            nn.Conv2d(1, filters, (2, kernel), bias=False),
            nn.BatchNorm2d(filters),
            nn.ELU(),
            nn.Flatten(1, 2),
            nn.AvgPool1d(pool, ceil_mode=True),
            nn.Dropout(options.dropout),
            nn.Conv1d(filters * sources, options.pointwise_filters, 1, bias=False),
            nn.BatchNorm1d(options.pointwise_filters),
            nn.ELU(),
            nn.AvgPool1d(last_pool, ceil_mode=True),
            nn.Dropout(options.dropout),
            nn.Flatten(),
        )

    def forward(self, features: Tensor) -> Tensor:
        return self.layers(features)
