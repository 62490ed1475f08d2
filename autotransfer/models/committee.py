"""Several decoders as one classifier, and trials as that classifier reads them."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from autotransfer.features.base import encoders
from autotransfer.models.decoders.base import Decoder
from autotransfer.models.population import Prior
from autotransfer.trials.chunks import chunk_trials


@dataclass(frozen=True)
class Readings:
    """One person's trials as a model reads them. An adapter learns from these.

    Attributes
    ----------
    logits : Tensor of shape (trials, classes)
        The zero-shot class scores.
    coordinates : Tensor of shape (trials, coordinates)
        The decoders' latents side by side, scaled so that the noise of a trial has unit variance.
    signal : Tensor of shape (trials, channels, samples), or None
        The trials themselves. They are not kept from one call to the next, so only the way ``unlabelled`` has them.

    Examples
    --------
    >>> import torch
    >>> from autotransfer import Readings
    >>> readings = Readings(logits=torch.zeros(30, 2), coordinates=torch.zeros(30, 5))
    >>> len(readings)
    30
    """

    logits: Tensor
    coordinates: Tensor
    signal: Tensor | None = None

    def __len__(self) -> int:
        return len(self.logits)

    def take(self, rows: Tensor | slice, signal: bool = False) -> Self:
        """Select some of the trials.

        Parameters
        ----------
        rows : Tensor or slice
            Their indices, or a mask.
        signal : bool, default=False
            Whether to keep their signal.

        Returns
        -------
        Readings
            Those trials.

        Examples
        --------
        >>> readings.take(slice(10)).coordinates.shape
        torch.Size([10, 5])
        """
        kept = self.signal[rows] if signal and self.signal is not None else None
        return type(self)(self.logits[rows], self.coordinates[rows], kept)


def joined(parts: Sequence[Readings]) -> Readings:
    """The parts one after another, without their signal."""
    return Readings(torch.cat([part.logits for part in parts]), torch.cat([part.coordinates for part in parts]))


class Committee:
    """A stack, which sums its decoders' logits with `weights`, or without weights the mean of their probabilities.

    `adapted_weights` weigh the decoders once a person's offset is known, when other features may be the best.
    `covariance` is that of the training data's channels, and `class_shares` are its classes' (equal if not given).
    """

    def __init__(
        self,
        decoders: Sequence[Decoder],
        weights: Sequence[float] | None = None,
        adapted_weights: Sequence[float] | None = None,
        covariance: list[list[float]] | None = None,
        class_shares: list[float] | None = None,
    ) -> None:
        self.decoders = [decoder.cpu().eval().requires_grad_(False) for decoder in decoders]
        self.weights = None if weights is None else list(weights)
        self.adapted_weights = None if adapted_weights is None else list(adapted_weights)
        self.covariance = covariance
        self.class_shares = class_shares
        self._shares = self.adapted_weights or self.weights or [1 / len(decoders)] * len(decoders)
        self.voters = [index for index in range(len(decoders)) if self.weights is None or self.weights[index]]
        """The decoders that have a say in zero-shot use."""
        self._adapting = [index for index, share in enumerate(self._shares) if share]

    @property
    def adaptable(self) -> bool:
        """Whether the decoders know how people differ. Those of format 1 do not."""
        return all(decoder.population is not None for decoder in self.decoders)

    @cached_property
    def prior(self) -> Prior:
        populations = [population for index in self._adapting if (population := self.decoders[index].population)]
        return Prior.of(populations, [self._shares[index] for index in self._adapting])

    @cached_property
    def usual_shares(self) -> Tensor:
        """(classes,): the first guess at how a person's unlabelled trials divide among the classes."""
        classes = len(self.prior.means)
        return self.prior.means.new_tensor(self.class_shares or [1 / classes] * classes)

    def sharing_features(self, indices: Sequence[int]) -> list[list[int]]:
        """Group decoders by the features that they can compute once for all."""
        groups: dict[object, list[int]] = {}
        for index in indices:
            groups.setdefault(self.decoders[index].fixed_key, []).append(index)
        return list(groups.values())

    def latents(self, x: Tensor, indices: Sequence[int]) -> dict[int, Tensor]:
        """x: (trials, channels, samples), in the data's units. Differentiable."""
        latents: dict[int, Tensor] = {}
        known: dict[object, Any] = {}
        for group in self.sharing_features(indices):
            first = self.decoders[group[0]]
            fixed = first.shared_fixed(x, known)
            latents |= {index: self.decoders[index].encode_fixed(fixed) for index in group}
        return latents

    def pooled(self, latents: dict[int, Tensor]) -> Tensor:
        """The logits, (trials, classes), from the latents of the `voters`."""
        logits = torch.stack([self.decoders[index].classifier(latents[index]) for index in self.voters])
        if self.weights is None:
            return logits.log_softmax(-1).logsumexp(0) - math.log(len(logits))
        return (logits * logits.new_tensor([self.weights[index] for index in self.voters])[:, None, None]).sum(0)

    def logits(self, x: Tensor) -> Tensor:
        """The zero-shot logits of any number of trials."""
        with self._without_autograd():
            parts = [self.pooled(self.latents(part, self.voters)) for part in x.split(chunk_trials(x.shape))]
        return torch.cat(parts)

    def read(self, x: Tensor) -> Readings:
        """The zero-shot logits and the coordinates of any number of trials."""
        needed, parts = sorted({*self.voters, *self._adapting}), []
        populations = [(index, self.decoders[index].population) for index in self._adapting]
        with self._without_autograd():
            for part in x.split(chunk_trials(x.shape)):
                latents = self.latents(part, needed)
                coordinates = [latents[index] @ population.basis for index, population in populations if population]
                parts.append(Readings(self.pooled(latents), torch.cat(coordinates, 1)))
        whole = joined(parts)
        return Readings(whole.logits, whole.coordinates, x)

    def _without_autograd(self) -> AbstractContextManager[object]:
        """Inference mode saves a tenth of one trial's time, but its tensors can never enter a gradient.

        So it is not for a plug-in's encoder, which may keep a tensor from its first call.
        """
        built_in = all(encoders.is_built_in(type(one.encoder)) for one in self.decoders)
        return torch.inference_mode() if built_in else torch.no_grad()
