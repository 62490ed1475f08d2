"""Log band power of learnt spatial filters."""

import torch
from pydantic import Field
from torch import Tensor, nn

from autotransfer.encoders.base import Encoder, Signal, encoders


@encoders.register("log_power")
class LogPower(Encoder):
    class Options(Encoder.Options):
        filters: int = Field(16, ge=1)
        bands: int = Field(12, ge=1)
        latent: int = Field(64, ge=2)
        dropout: float = Field(0.25, ge=0, lt=1)

    def __init__(self, signal: Signal, options: Options) -> None:
        super().__init__(signal, options)
        self.latent = options.latent
        self.spatial = nn.Parameter(torch.randn(options.filters, signal.channels) / signal.channels**0.5)
        self.centre = nn.Parameter(torch.linspace(0.05, 0.95, options.bands))
        self.log_width = nn.Parameter(torch.full((options.bands,), 0.5 / options.bands).log())
        width = options.filters * options.bands
        self.head = nn.Sequential(
            nn.BatchNorm1d(width), nn.Dropout(options.dropout), nn.Linear(width, self.latent), nn.ELU()
        )

    def feature_key(self) -> None:
        return None

    def features(self, x: Tensor) -> Tensor:
        spectrum = torch.fft.rfft(x, norm="ortho")[..., 1:]
        return torch.cat([spectrum.real, spectrum.imag], -1)

    def forward(self, features: Tensor) -> Tensor:
        position = torch.linspace(0, 1, features.shape[-1] // 2, device=features.device).repeat(2)
        bands = (-0.5 * ((position[:, None] - self.centre) / self.log_width.exp()) ** 2).softmax(0)
        return self.head((((self.spatial @ features).square() @ bands) + 1e-6).log().flatten(1))
