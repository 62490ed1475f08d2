"""What networks and exact heads have in common: trials in, a latent and class scores out."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from autotransfer.errors import InputError
from autotransfer.features.base import Encoder, Signal, encoders
from autotransfer.models.decoders.architecture import Architecture
from autotransfer.models.population import Population
from autotransfer.registry import Registry
from autotransfer.trials.bands import Band, band_limit

# Longer windows are limited through their spectrum, which is then faster than one matrix.
DENSE_SAMPLES = 640
POPULATION = "population."


class Decoder(nn.Module):
    """signal ─`scale`→ scaled input ─`encode`→ latent ─`classifier`→ logits. `forward` starts at the scaled input.

    A subclass sets `classifier` and defines `latent_of`. It may bring its own `encoder`, made for `seen_signal`.
    """

    differentiable: ClassVar[bool] = True

    gain: Tensor
    classifier: nn.Module

    def __init__(self, config: Architecture, signal: Signal, encoder: Encoder | None = None) -> None:
        super().__init__()
        seen = seen_signal(config, signal)
        self.config = config
        self.recipe = config.as_dict()
        """The whole config that trained it, as JSON."""
        self.signal = signal
        self.population: Population | None = None
        """How people differ in its latent. Decoders of format 1 have none."""
        self.limit = BandLimit(signal, seen.band)
        self.span = config.span(signal.samples)
        if encoder is None:
            kind = encoders[config.encoder]
            encoder = kind(seen, kind.Options.parse(config.encoder_options))
        self.encoder = encoder
        self.register_buffer("gain", torch.ones(()))

    @classmethod
    def empty(cls, recipe: dict[str, Any], signal: Signal, outputs: int) -> Self:
        """A decoder of this recipe, into which its stored `tensors` can be loaded."""
        return cls(Architecture.of(recipe), signal)

    def tensors(self) -> dict[str, Tensor]:
        """All that it has learnt, as it is stored."""
        tensors = dict(self.state_dict())
        if self.population:
            tensors |= {POPULATION + name: value for name, value in self.population._asdict().items()}
        return {name: value.detach().cpu().contiguous() for name, value in tensors.items()}

    def load_tensors(self, tensors: dict[str, Tensor]) -> None:
        """Take back what `tensors` gave."""
        self.load_state_dict({name: value for name, value in tensors.items() if not name.startswith(POPULATION)})
        population = {name[len(POPULATION) :]: value for name, value in tensors.items() if name.startswith(POPULATION)}
        self.population = Population(**population) if population else None

    def latent_of(self, features: Tensor) -> Tensor:
        """(trials, latent) from the encoder's features of the scaled input."""
        raise NotImplementedError

    def condition(self, x: Tensor) -> Tensor:
        """The part of `scale` that depends on no other trial. x: (trials, channels, samples), in the data's units."""
        return self._trimmed(self.limit(x))

    def _trimmed(self, x: Tensor) -> Tensor:
        """The rest of `condition`, for limited trials."""
        if self.config.band and self.signal.band is None:
            x = band_pass(x, self.config.band, self.signal.sfreq)
        if self.config.part:
            x = x[..., self.span]
        if self.config.normalize == "trial":
            x = x - x.mean(-1, keepdim=True)
            x = x * x.square().mean(-1, keepdim=True).clamp_min(torch.finfo(x.dtype).tiny).rsqrt()
        return x

    def scale(self, x: Tensor) -> Tensor:
        return self.condition(x) * self.gain

    def encode(self, scaled: Tensor) -> Tensor:
        return self.latent_of(self.encoder.features(scaled))

    def forward(self, scaled: Tensor) -> Tensor:
        return self.classifier(self.encode(scaled))

    def fixed(self, x: Tensor) -> Tensor:
        """All that can be computed from the signal before anything is learnt, the gain included."""
        return self.fixed_of_limited(self.limit(x))

    def fixed_of_limited(self, x: Tensor) -> Tensor:
        """`fixed`, for trials that have passed the `limit`."""
        return self.encoder.features(self._trimmed(x))

    def shared_fixed(self, x: Tensor, known: dict[object, Any]) -> Tensor:
        """`fixed(x)`, with each step computed once for all the decoders that are given the same x and `known`."""
        if self.limit.band not in known:
            known[self.limit.band] = self.limit(x)
        if self.conditioning not in known:
            known[self.conditioning] = self._trimmed(known[self.limit.band]), {}
        return self.encoder.shared_features(*known[self.conditioning])

    def encode_fixed(self, fixed: Tensor) -> Tensor:
        """`encode_fixed(fixed(x))` equals `encode(scale(x))`."""
        return self.latent_of(self.encoder.rescale(fixed, self.gain))

    @property
    def conditioning(self) -> tuple[object, ...]:
        """Decoders for which this is equal have the same `condition`."""
        return self.signal.band, self.config.band, self.config.part, self.config.normalize

    @property
    def fixed_key(self) -> tuple[object, ...]:
        """Decoders with equal keys have the same `fixed`."""
        return *self.conditioning, type(self.encoder), repr(self.encoder.feature_key())


def seen_signal(config: Architecture, signal: Signal) -> Signal:
    """What the encoder gets: the config's part of the window, in what its band shares with the signal's."""
    band = signal.band
    if config.band and config.band[0] >= signal.sfreq / 2:
        raise InputError(
            f"The band {list(config.band)} Hz starts above {signal.sfreq / 2:g} Hz, the highest frequency in data "
            f"sampled at {signal.sfreq:g} Hz. Choose a lower band."
        )
    if config.band and signal.band:
        band = max(config.band[0], signal.band[0]), min(config.band[1], signal.band[1])
        if band[0] >= band[1]:
            raise InputError(
                f"The band {list(config.band)} Hz lies outside {signal.band[0]:g}–{signal.band[1]:g} Hz, to which the "
                "data are limited. Choose a band inside that, or widen --band."
            )
    span = config.span(signal.samples)
    return replace(signal, samples=span.stop - span.start, band=band)


class BandLimit(nn.Module):
    """`trials.bands.Limit` in torch. It follows from the signal, so it is not saved."""

    matrix: Tensor
    response: Tensor
    left: Tensor
    right: Tensor

    def __init__(self, signal: Signal, band: Band | None) -> None:
        super().__init__()
        limit = band_limit(signal.samples, signal.sfreq, band)
        self.band = band if limit else None
        self._is_dense = signal.samples <= DENSE_SAMPLES
        for name in () if not limit else ("matrix",) if self._is_dense else ("response", "left", "right"):
            self.register_buffer(name, torch.from_numpy(getattr(limit, name)).float(), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        if self.band is None:
            return x
        if self._is_dense:
            return x @ self.matrix.to(x.dtype)
        samples = x.shape[-1]
        passed = torch.fft.irfft(torch.fft.rfft(x, 2 * samples) * self.response)[..., :samples]
        return passed + x @ self.left.to(x.dtype) @ self.right.to(x.dtype)


decoders: Registry[Decoder] = Registry("decoder", "autotransfer.models.decoders")


def restore_decoder(recipe: dict[str, Any], signal: Signal, outputs: int, tensors: dict[str, Tensor]) -> Decoder:
    """Rebuild a decoder from its recipe as JSON. The censor that trained it need not be installed."""
    with torch.random.fork_rng([]):
        decoder = decoders[recipe.get("decoder", "network")].empty(recipe, signal, outputs)
    decoder.load_tensors(tensors)
    decoder.recipe = recipe
    return decoder


def band_pass(x: Tensor, band: tuple[float, float], sfreq: float) -> Tensor:
    """A config's band in models whose signal has none: a Butterworth filter, both ways, on the mirrored trial."""
    samples = x.shape[-1]
    frequency = torch.fft.rfftfreq(2 * samples, 1 / sfreq, device=x.device, dtype=x.dtype)
    gain = 1 / (1 + (frequency / band[1]) ** 8)
    if band[0] > 0:
        gain = gain / (1 + (band[0] / frequency) ** 8)
    return torch.fft.irfft(torch.fft.rfft(torch.cat([x, x.flip(-1)], -1)) * gain)[..., :samples]
