"""A plain convolutional network over time, after Smedemark-Margulies et al. (divergence estimation)."""

from pydantic import Field
from torch import Tensor, nn

from autotransfer.features.base import Encoder, Signal, encoders

# Faster signals are strided down to between this rate and twice it, while that leaves enough samples.
STRIDED_SFREQ = 128
MIN_STRIDED_SAMPLES = 32
TIME_BINS = 4


@encoders.register("cnn1d")
class CNN1D(Encoder):
    """Three blocks of convolution, batch norm, ReLU and pooling, then a dense layer over four spans of the window.

    The paper gives only the size: 248K weights and a latent of 128. The defaults have that size at 20 channels.
    """

    class Options(Encoder.Options):
        width: int = Field(64, ge=1)
        kernel: int = Field(7, ge=1)
        latent: int = Field(128, ge=2)
        dropout: float = Field(0.25, ge=0, lt=1)

    def __init__(self, signal: Signal, options: Options) -> None:
        super().__init__(signal, options)
        self.latent = options.latent
        width, kernel = options.width, options.kernel
        stride = max(1, min(int(signal.sfreq / STRIDED_SFREQ), signal.samples // MIN_STRIDED_SAMPLES))
        # The three poolings share the way down to TIME_BINS, so the last block sees much of any window.
        pool = max(1, round((signal.samples / stride / TIME_BINS) ** (1 / 3)))
        self.layers = nn.Sequential(
            *_block(signal.channels, width, kernel * stride, stride),
            nn.AvgPool1d(pool, ceil_mode=True),
            *_block(width, 2 * width, kernel),
            nn.AvgPool1d(pool, ceil_mode=True),
            *_block(2 * width, 2 * width, kernel),
            nn.AdaptiveAvgPool1d(TIME_BINS),
            nn.Flatten(),
            nn.Dropout(options.dropout),
            nn.Linear(2 * width * TIME_BINS, options.latent),
            nn.ELU(),
        )

    def forward(self, features: Tensor) -> Tensor:
        return self.layers(features)


def _block(inputs: int, filters: int, kernel: int, stride: int = 1) -> list[nn.Module]:
    convolution = nn.Conv1d(inputs, filters, kernel, stride, padding=kernel // 2, bias=False)
    return [convolution, nn.BatchNorm1d(filters), nn.ReLU(inplace=True)]
