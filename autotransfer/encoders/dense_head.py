"""The learnt end of the encoders that start from a vector of log powers."""

import torch
from pydantic import Field
from torch import Tensor, nn

from autotransfer.encoders.base import Encoder
from autotransfer.encoders.noise import Noise

# In standard deviations. One artefact should not outvote every other feature.
CLIP = 6.0


class HeadOptions(Encoder.Options):
    latent: int = Field(64, ge=2)
    noise: float = Field(1.0, ge=0)


class DenseHead(nn.Module):
    """Standardise, add Gaussian noise while training, and apply one dense layer.

    On a linear model, input noise of variance σ² is a ridge penalty of weight σ² (Bishop 1995). Unlike AdamW's decay it
    means the same for any width and any number of steps, so one range serves all data.
    """

    centre: Tensor
    spread: Tensor

    def __init__(self, width: int, options: HeadOptions) -> None:
        super().__init__()
        self.noise = options.noise
        self.register_buffer("centre", torch.zeros(width))
        self.register_buffer("spread", torch.ones(width))
        self.dense = nn.Linear(width, options.latent)
        self._draws = Noise()

    def calibrate(self, features: Tensor) -> None:
        spread = features.std(0, correction=0)
        self.centre.copy_(features.mean(0))
        # A feature that hardly varies in training must not be blown up when it does in a new person.
        self.spread.copy_(spread + 0.1 * spread.mean() + 1e-6)

    def forward(self, features: Tensor) -> Tensor:
        x = ((features - self.centre) / self.spread).clamp(-CLIP, CLIP)
        if self.training and self.noise:
            x = x.add(self._draws.like(x), alpha=self.noise)
        return nn.functional.elu(self.dense(x))
