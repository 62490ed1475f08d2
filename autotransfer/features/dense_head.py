"""The learnt end of the encoders that start from a vector of features."""

import torch
from pydantic import Field
from torch import Tensor, nn

from autotransfer.features.base import Encoder, Signal
from autotransfer.features.fourier import coefficients
from autotransfer.features.noise import Noise

# In standard deviations. One artefact should not outvote every other feature.
CLIP = 6.0
# AdamW moves every weight at one pace, at which the shares of `focus` would hardly part in a few hundred steps.
FOCUS_PACE = 20.0
# A window with fewer is a list of values, such as band powers, more than a signal.
FEWEST_SAMPLES = 12
SCALE_TRIALS = 256
# Of a size's upper quartile. Smaller ones are not told from 0.
SMALLEST_SIZE = 0.05


class HeadOptions(Encoder.Options):
    latent: int = Field(64, ge=2)
    noise: float = Field(1.0, ge=0)
    focus: bool = False


class DenseHead(nn.Module):
    """Standardise, add Gaussian noise while training, and apply one dense layer.

    On a linear model, input noise of variance σ² is a ridge penalty of weight σ² (Bishop 1995). Unlike AdamW's decay it
    means the same for any width and any number of steps, so one range serves all data.

    With `focus`, the features first share out a fixed total variance, in learnt shares. A feature with a small share
    drowns in the noise. At the best shares the ridge becomes the squared sum of the weights' sizes: a lasso.
    """

    centre: Tensor
    spread: Tensor

    def __init__(self, width: int, options: HeadOptions) -> None:
        super().__init__()
        self.noise = options.noise
        self.register_buffer("centre", torch.zeros(width))
        self.register_buffer("spread", torch.ones(width))
        self.dense = nn.Linear(width, options.latent)
        self.relevance = nn.Parameter(torch.zeros(width)) if options.focus else None
        self._draws = Noise()

    def calibrate(self, features: Tensor) -> None:
        spread = features.std(0, correction=0)
        self.centre.copy_(features.mean(0))
        # A feature that hardly varies in training must not be blown up when it does in a new person.
        self.spread.copy_(spread + 0.1 * spread.mean() + 1e-6)

    def forward(self, features: Tensor) -> Tensor:
        return nn.functional.elu(self.dense(self.standardised(features)))

    def standardised(self, features: Tensor) -> Tensor:
        """What the dense layer reads."""
        x = ((features - self.centre) / self.spread).clamp(-CLIP, CLIP)
        if self.relevance is not None:
            x = x * ((FOCUS_PACE * self.relevance).log_softmax(0) / 2).exp().mul(len(self.relevance) ** 0.5)
        if self.training and self.noise:
            x = x.add(self._draws.like(x), alpha=self.noise)
        return x


class FixedFeatures(Encoder):
    """An encoder that learns nothing but a dense head over the `width` values a trial that `feature_vector` gives."""

    class Options(HeadOptions):
        pass

    def __init__(self, signal: Signal, options: HeadOptions, width: int) -> None:
        super().__init__(signal, options)
        self.latent = options.latent
        self.width = width
        self.head = DenseHead(width, options)

    def drop_head(self) -> None:
        """Free the dense head of an encoder that is used for its features alone."""
        del self.head

    def suits(self, classes: int) -> bool:
        """Whether a search should try it on this signal. `classes` is 0 for continuous targets."""
        return True

    def reordered(self, features: Tensor, order: list[int]) -> Tensor | None:
        """`features(x[:, order])` from `features(x)`, which saves computing a mirror image's, or None."""
        return None

    def fit_scale(self, features: Tensor) -> None:
        """Set what `feature_vector` takes from training trials without their labels."""

    def calibrate(self, features: Tensor) -> None:
        self.fit_scale(features)
        self.head.calibrate(self.feature_vector(features))

    def forward(self, features: Tensor) -> Tensor:
        return self.head(self.feature_vector(features))


class OwnScaleFeatures(FixedFeatures):
    """Values of each channel in its own unit, as a wearable's have: `levels`, which have a sign, and then `sizes`.

    `features` gives them as (trials, channels, values). Each is then measured against its own spread in training, and
    squeezed by asinh: a logarithm that a flat channel does not send to minus infinity.
    """

    origin: Tensor
    unit: Tensor

    def __init__(self, signal: Signal, options: HeadOptions, levels: int, sizes: int) -> None:
        super().__init__(signal, options, signal.channels * (levels + sizes))
        self.levels = levels
        self.register_buffer("origin", torch.zeros(signal.channels, levels + sizes))
        self.register_buffer("unit", torch.ones(signal.channels, levels + sizes))

    def reordered(self, features: Tensor, order: list[int]) -> Tensor:
        return features[:, order]

    def fit_scale(self, features: Tensor) -> None:
        features = features[:: -(-len(features) // SCALE_TRIALS)]
        self.origin[:, : self.levels] = features[..., : self.levels].median(0).values
        distance = (features - self.origin).abs()
        typical = distance.kthvalue(max(1, round(0.75 * len(distance))), 0).values
        typical = typical.where(typical > 0, distance.mean(0))
        typical[:, self.levels :] *= SMALLEST_SIZE
        self.unit.copy_(typical.where(typical > 0, 1.0))

    def feature_vector(self, features: Tensor) -> Tensor:
        scaled = ((features - self.origin) / self.unit).clamp(-1e6, 1e6)
        size = scaled.abs()  # torch's own asinh is several times slower
        return ((size + (size.square() + 1).sqrt()).log() * scaled.sign()).flatten(1)


class FourierFeatures(FixedFeatures):
    """Features of a trial's Fourier coefficients, which the encoders of a stack compute once between them."""

    def of_spectrum(self, spectrum: Tensor) -> Tensor:
        """The features, from `coefficients` of the trials."""
        raise NotImplementedError

    def features(self, x: Tensor) -> Tensor:
        return self.of_spectrum(coefficients(x))

    def _new_features(self, x: Tensor, known: dict[object, Tensor]) -> Tensor:
        if type(self).features is not FourierFeatures.features:  # a subclass may start from another signal
            return self.features(x)
        if coefficients not in known:
            known[coefficients] = coefficients(x)
        return self.of_spectrum(known[coefficients])
