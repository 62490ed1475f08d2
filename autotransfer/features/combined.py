"""The features of several encoders side by side."""

from collections.abc import Iterator

import torch
from torch import Tensor, nn

from autotransfer.features.base import Signal, encoders
from autotransfer.features.covariance import Covariance
from autotransfer.features.dense_head import FixedFeatures
from autotransfer.features.power_map import PowerMap
from autotransfer.features.spectrum import Spectrum
from autotransfer.features.time_domain import TimeDomain

# Above this, the covariances would outnumber the other features and drown them.
MAX_COVARIANCE_CHANNELS = 32


@encoders.register("combined")
class Combined(FixedFeatures):
    """`time_domain`, `spectrum`, `power_map` and, for up to 32 channels, `covariance` in three bands.

    One head over all of them can use how they vary together, which a stack of separate heads cannot.
    """

    def __init__(self, signal: Signal, options: FixedFeatures.Options) -> None:
        parts: list[FixedFeatures] = [
            TimeDomain(signal, TimeDomain.Options()),
            Spectrum(signal, Spectrum.Options()),
            PowerMap(signal, PowerMap.Options()),
        ]
        if signal.channels <= MAX_COVARIANCE_CHANNELS:
            parts.append(Covariance(signal, Covariance.Options(bands=3, shrinkage=0.05)))
        self.widths = [part.width for part in parts]
        super().__init__(signal, options, sum(self.widths))
        for part in parts:
            part.drop_head()
        self.parts = parts
        self._modules_of_parts = nn.ModuleList(parts)  # so that their buffers move with this encoder

    def feature_key(self) -> None:
        return None

    def features(self, x: Tensor) -> Tensor:
        return self.shared_features(x, {})

    def shared_features(self, x: Tensor, known: dict[object, Tensor]) -> Tensor:
        return torch.cat([part.shared_features(x, known).flatten(1) for part in self.parts], 1)

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        return torch.cat([part.rescale(piece, gain).flatten(1) for part, piece in self._pieces(features)], 1)

    def reordered(self, features: Tensor, order: list[int]) -> Tensor:
        pieces = (part.reordered(piece, order) for part, piece in self._pieces(features))
        return torch.cat([piece.flatten(1) for piece in pieces if piece is not None], 1)

    def _pieces(self, features: Tensor) -> Iterator[tuple[FixedFeatures, Tensor]]:
        """Each part with its own features, in the shape that it gave them."""
        for part, flat in zip(self.parts, features.split(self.widths, 1), strict=True):
            yield part, flat.unflatten(1, (-1, len(part.rows))) if isinstance(part, Covariance) else flat
