"""The first four moments of each channel."""

import torch
from torch import Tensor

from autotransfer.features.fourier import FLOOR, without_mean
from autotransfer.models.decoders.baseline import Baseline, baselines


@baselines.register("moments")
class Moments(Baseline):
    """Mean, standard deviation, skewness and kurtosis: the textbook features of wearable sensors."""

    title, cheap = "channel moments", True

    def features(self, x: Tensor) -> Tensor:
        rest = without_mean(x)
        spread = (rest.square().mean(-1) + FLOOR).sqrt()
        z = rest / spread[..., None]
        return torch.cat([x.mean(-1), spread, (z * z * z).mean(-1), z.square().square().mean(-1)], 1)
