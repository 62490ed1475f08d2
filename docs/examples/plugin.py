"""A censor and an encoder from outside the package."""

import torch
from torch import nn

from autotransfer import Dependence, Encoder, register_censor, register_encoder


@register_censor("mean_shift")
class MeanShift(Dependence):
    """How far each subject's mean latent lies from the mean of those they are compared with."""

    class Options(Dependence.Options):
        power: float = 2.0

    strengths = (0.1, 100.0)

    def forward(self, z, cells):
        def means(rows):
            return rows @ z / rows.sum(1, keepdim=True)

        return cells.mean((means(cells.members) - means(cells.reference)).abs().pow(self.options.power).mean(1))


@register_encoder("log_variance")
class LogVariance(Encoder):
    """The log variance of learnt mixtures of the channels."""

    class Options(Encoder.Options):
        filters: int = 8

    def __init__(self, signal, options):
        super().__init__(signal, options)
        self.latent = options.filters
        self.mix = nn.Conv1d(signal.channels, options.filters, 1, bias=False)

    def forward(self, features):
        return torch.log(self.mix(features).var(-1) + 1e-6)
