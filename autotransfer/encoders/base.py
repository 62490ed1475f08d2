"""What every encoder offers."""

from dataclasses import dataclass
from typing import Any, ClassVar

from torch import Tensor, nn

from autotransfer import options
from autotransfer.registry import Registry


@dataclass(frozen=True)
class Signal:
    """The shape and rate of a trial."""

    channels: int
    samples: int
    sfreq: float


class Encoder(nn.Module):
    """Maps scaled trials to latents in two parts: `features`, which is fixed, and `forward`, which is learnt.

    A subclass sets `latent`, the width of its output, and defines `forward`. The rest is optional.
    """

    class Options(options.Options):
        pass

    latent: int
    uses_labels: ClassVar[bool] = False
    """Whether `fit_features` is defined."""

    def __init__(self, signal: Signal, options: Any) -> None:
        super().__init__()
        self.signal = signal
        self.options = options

    def features(self, x: Tensor) -> Tensor:
        """x: (trials, channels, samples). Differentiable, free of learnt weights, and each trial on its own.

        A worker computes this once, on the signal in its own units, and reuses it for every fit with the same
        `feature_key`.
        """
        return x

    def feature_key(self) -> object:
        """The options that `features` depends on."""
        return self.options

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        """`self.features(gain * x)` from `self.features(x)`. Features that are not linear in x override this."""
        return features * gain

    def fit_features(self, features: Tensor, label: Tensor) -> None:
        """Set in closed form what `feature_vector` needs, such as spatial filters, from labelled training trials."""

    def feature_vector(self, features: Tensor) -> Tensor:
        """(trials, values): what an exact head classifies."""
        return features.flatten(1)

    def calibrate(self, features: Tensor) -> None:
        """Called once before training with the features of training trials, to set statistics or starting weights."""

    def constrain(self) -> None:
        """Called after every optimiser step, to project the weights back onto a constraint."""

    def forward(self, features: Tensor) -> Tensor:
        """Returns (trials, latent)."""
        raise NotImplementedError


encoders: Registry[Encoder] = Registry("encoder", "autotransfer.encoders")
register_encoder = encoders.register
