"""The decoder that is trained by gradient: preprocessing, encoder and classifier as one module."""

from typing import Any, Self

import torch
from torch import Tensor, nn

from autotransfer.features.base import Signal
from autotransfer.models.decoders.architecture import Architecture
from autotransfer.models.decoders.base import Decoder, decoders


@decoders.register("network")
@decoders.register("baseline_network")
class Network(Decoder):
    """The encoder's learnt latent under a dense classifier."""

    def __init__(self, config: Architecture, signal: Signal, classes: int) -> None:
        super().__init__(config, signal)
        width = self.encoder.latent
        self.classifier = nn.Sequential(*hidden_layers(width, config.classifier_layers), nn.Linear(width, classes))
        if getattr(self.encoder, "gives_scores", False):
            nn.init.eye_(self._last.weight)

    @property
    def _last(self) -> nn.Linear:
        return list(self.classifier.modules())[-1]  # type: ignore[return-value]

    @torch.no_grad()
    def rescale_outputs(self, centre: Tensor, spread: Tensor) -> None:
        """Make it give `centre + spread × outputs` from now on."""
        self._last.weight.mul_(spread.to(self.gain)[:, None])
        self._last.bias.mul_(spread.to(self.gain)).add_(centre.to(self.gain))

    @classmethod
    def empty(cls, recipe: dict[str, Any], signal: Signal, outputs: int) -> Self:
        return cls(Architecture.of(recipe), signal, outputs)

    def latent_of(self, features: Tensor) -> Tensor:
        return self.encoder(features)


def hidden_layers(width: int, count: int) -> list[nn.Module]:
    return [layer for _ in range(count) for layer in (nn.Linear(width, width), nn.ReLU())]
