"""EEGNet (Lawhern et al. 2018), with its layers in a cheaper order."""

from statistics import NormalDist

import torch
from pydantic import Field
from torch import Tensor, nn

from autotransfer.candidates.networks.encoders.filtering import filter_in_time
from autotransfer.features.base import Encoder, Signal, encoders
from autotransfer.features.noise import Noise

# The paper's sizes at 128 Hz, as durations and rates.
KERNEL_SECONDS = 0.5
POOLED_SFREQ = 32
SEPARABLE_KERNEL = 16
SEPARABLE_POOL = 8

MIN_POOLED_SAMPLES = 16
MAX_LATENT_SAMPLES = 16

# Starting values. Around 1 an ELU is nearly linear, and so nearly blind to power. And a batch norm follows every
# filter, so a filter's size only sets how many of AdamW's steps it takes to turn it.
NORM_GAIN = 3.0
MAX_WEIGHT = 0.1


class NormEluPool(nn.BatchNorm1d):
    """Batch norm, ELU and average pooling: (filters, samples, trials) to (filters, samples // pool, trials)."""

    def __init__(self, filters: int, pool: int) -> None:
        super().__init__(filters)
        self.pool = pool

    def forward(self, x: Tensor) -> Tensor:
        y = nn.functional.elu(super().forward(x.flatten(1)[None]), inplace=True).view(x.shape)
        if left_over := x.shape[1] % self.pool:
            y = y[:, :-left_over]
        return y.unflatten(1, (-1, self.pool)).sum(2) / self.pool


@encoders.register("eegnet")
class EEGNet(Encoder):
    """Temporal filters, spatial filters for each, then a separable convolution.

    The temporal and spatial filters commute, so the channels are mixed first and F1·D signals are filtered instead of
    F1·C. The batch norm that stood between them is cancelled by the next one, and is left out.
    """

    class Options(Encoder.Options):
        """Lengths are in samples. Those left out follow from the rate and the window; none exceeds its input."""

        temporal_filters: int = Field(8, ge=1)
        depth: int = Field(2, ge=1)
        separable_filters: int | None = Field(None, ge=1)
        kernel: int | None = Field(None, ge=1)
        pool: int | None = Field(None, ge=1)
        separable_kernel: int | None = Field(None, ge=1)
        separable_pool: int | None = Field(None, ge=1)
        dropout: float = Field(0.25, ge=0, lt=1)
        max_norm: float = Field(1.0, gt=0)

    def __init__(self, signal: Signal, options: Options) -> None:
        super().__init__(signal, options)
        samples = signal.samples
        kernel = options.kernel or max(1, min(round(KERNEL_SECONDS * signal.sfreq), samples // 2))
        pool = options.pool or max(1, min(round(signal.sfreq / POOLED_SFREQ), samples // MIN_POOLED_SAMPLES))
        pool = min(pool, samples)
        pooled = samples // pool
        # Near the paper's 8, but a size that leaves few samples over and a narrow latent.
        even_pool = pooled // min(max(1, round(pooled / SEPARABLE_POOL)), MAX_LATENT_SAMPLES)
        separable_pool = min(options.separable_pool or even_pool, pooled)
        sources = options.temporal_filters * options.depth
        filters = options.separable_filters or sources
        self.latent = filters * (pooled // separable_pool)

        self.temporal = _weights(options.temporal_filters, min(kernel, samples))
        self.spatial = _weights(sources, signal.channels)
        self.norm = NormEluPool(sources, pool)
        self.depthwise = _weights(sources, min(options.separable_kernel or SEPARABLE_KERNEL, pooled))
        self.pointwise = _weights(filters, sources)
        self.separable_norm = NormEluPool(filters, separable_pool)
        for norm in (self.norm, self.separable_norm):
            nn.init.constant_(norm.weight, NORM_GAIN)
        self.noise = Noise()

    def constrain(self) -> None:
        with torch.no_grad():
            self.spatial.renorm_(2, 0, self.options.max_norm)

    def forward(self, features: Tensor) -> Tensor:
        # From here on (filters, samples, trials), in which filtering and pooling work on whole rows of trials.
        x = torch.bmm(self.spatial.expand(len(features), -1, -1), features).permute(1, 2, 0)
        x = filter_in_time(x, self.temporal.repeat_interleave(self.options.depth, 0))
        x = filter_in_time(self._dropout(self.norm(x)), self.depthwise)
        x = (self.pointwise @ x.flatten(1)).unflatten(1, x.shape[1:])
        return self._dropout(self.separable_norm(x)).flatten(0, 1).T.contiguous()

    def _dropout(self, x: Tensor) -> Tensor:
        share = self.options.dropout
        if not (self.training and share):
            return x
        return x * self.noise.like(x).clone().gt_(NormalDist().inv_cdf(share)).div_(1 - share)


def _weights(filters: int, inputs: int) -> nn.Parameter:
    """Drawn as torch draws a convolution's, but no larger than MAX_WEIGHT."""
    bound = min(inputs**-0.5, MAX_WEIGHT)
    return nn.Parameter(torch.empty(filters, inputs).uniform_(-bound, bound))
