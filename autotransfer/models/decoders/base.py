"""What networks and exact heads have in common: trials in, a latent and class scores out."""

from typing import Any, Self

import torch
from torch import Tensor, nn

from autotransfer.errors import InputError
from autotransfer.features.base import Signal, encoders
from autotransfer.models.decoders.architecture import Architecture
from autotransfer.models.population import Population
from autotransfer.registry import Registry

POPULATION = "population."


class Decoder(nn.Module):
    """signal ─`scale`→ scaled input ─`encode`→ latent ─`classifier`→ logits. `forward` starts at the scaled input.

    A subclass sets `classifier` and defines `latent_of`. Every step is differentiable.
    """

    gain: Tensor
    classifier: nn.Module

    def __init__(self, config: Architecture, signal: Signal) -> None:
        super().__init__()
        if config.band and config.band[0] >= signal.sfreq / 2:
            raise InputError(
                f"The band {list(config.band)} Hz starts above {signal.sfreq / 2:g} Hz, the highest frequency in data "
                f"sampled at {signal.sfreq:g} Hz. Choose a lower band."
            )
        self.config = config
        self.recipe = config.as_dict()
        """The whole config that trained it, as JSON."""
        self.signal = signal
        self.population: Population | None = None
        """How people differ in its latent. Decoders of format 1 have none."""
        kind = encoders[config.encoder]
        self.encoder = kind(signal, kind.Options.parse(config.encoder_options))
        self.register_buffer("gain", torch.ones(()))

    @classmethod
    def empty(cls, recipe: dict[str, Any], signal: Signal, outputs: int) -> Self:
        """A decoder of this recipe, into which its stored `tensors` can be loaded."""
        raise NotImplementedError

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
        if self.config.band:
            x = band_pass(x, self.config.band, self.signal.sfreq)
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
        return self.encoder.features(self.condition(x))

    def encode_fixed(self, fixed: Tensor) -> Tensor:
        """`encode_fixed(fixed(x))` equals `encode(scale(x))`."""
        return self.latent_of(self.encoder.rescale(fixed, self.gain))

    @property
    def fixed_key(self) -> tuple[object, ...]:
        """Decoders with equal keys have the same `fixed`."""
        return self.config.band, self.config.normalize, type(self.encoder), repr(self.encoder.feature_key())


decoders: Registry[Decoder] = Registry("decoder", "autotransfer.models.decoders")


def restore_decoder(recipe: dict[str, Any], signal: Signal, outputs: int, tensors: dict[str, Tensor]) -> Decoder:
    """Rebuild a decoder from its recipe as JSON. The censor that trained it need not be installed."""
    with torch.random.fork_rng([]):
        decoder = decoders[recipe.get("decoder", "network")].empty(recipe, signal, outputs)
    decoder.load_tensors(tensors)
    decoder.recipe = recipe
    return decoder


def band_pass(x: Tensor, band: tuple[float, float], sfreq: float) -> Tensor:
    """Zero phase, with the gain of a fourth-order Butterworth filter run both ways, on the mirrored trial."""
    samples = x.shape[-1]
    frequency = torch.fft.rfftfreq(2 * samples, 1 / sfreq, device=x.device, dtype=x.dtype)
    gain = 1 / (1 + (frequency / band[1]) ** 8)
    if band[0] > 0:
        gain = gain / (1 + (band[0] / frequency) ** 8)
    return torch.fft.irfft(torch.fft.rfft(torch.cat([x, x.flip(-1)], -1)) * gain)[..., :samples]
