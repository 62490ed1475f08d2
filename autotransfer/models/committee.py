"""Several decoders as one model, and trials as that model reads them."""

import copy
import math
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from autotransfer.features.base import encoders
from autotransfer.models.decoders.base import BandLimit, Decoder
from autotransfer.models.population import Prior
from autotransfer.models.ring import Ring
from autotransfer.models.statistics import Statistics
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.tasks import Task

State = dict[str, Tensor]


@dataclass(frozen=True)
class Readings:
    """One person's trials as a model reads them. An adapter learns from these.

    Attributes
    ----------
    logits : Tensor of shape (trials, classes)
        The zero-shot class scores, or predicted values.
    coordinates : Tensor of shape (trials, coordinates)
        The decoders' latents side by side, scaled so that the noise of a trial has unit variance.
    signal : Tensor of shape (trials, channels, samples), or None
        The trials themselves. They are not kept from one call to the next, so only the way ``unlabelled`` has them.
    statistics : Tensor of shape (trials, channels, values), or None
        Each channel's level, size and the like, where the model has a use for them.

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
    statistics: Tensor | None = None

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
        statistics = None if self.statistics is None else self.statistics[rows]
        return type(self)(self.logits[rows], self.coordinates[rows], kept, statistics)


def joined(parts: Sequence[Readings], signal: Tensor | None = None) -> Readings:
    """The parts one after another, without their own signal."""
    statistics = [part.statistics for part in parts if part.statistics is not None]
    logits, coordinates = torch.cat([part.logits for part in parts]), torch.cat([part.coordinates for part in parts])
    return Readings(logits, coordinates, signal, torch.cat(statistics) if statistics else None)


class Committee:
    """A stack, which sums its decoders' logits with `weights`, or without weights the mean of their answers.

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
        self.task: Task | None = None
        """Set by the model. Without one, it classifies."""
        self.studied: Mapping[str, State] = {}
        """What a search prepared for adapting, from the training people: see `equipped`."""
        self.voters = [index for index in range(len(decoders)) if self.weights is None or self.weights[index]]
        """The decoders that have a say in zero-shot use."""
        shares = self.adapted_weights or self.weights or [1 / len(decoders)] * len(decoders)
        able = {index: share for index, share in enumerate(shares) if share and decoders[index].population}
        # Those that record how people differ also take the shares of those that do not.
        self._adapting = {index: share * sum(shares) / sum(able.values()) for index, share in able.items()}

    def equipped(self, studied: Mapping[str, State]) -> "Committee":
        """A copy with what was `studied`: the tensors of adapters, each under its name, and any of these.

        `statistics` and `ring` are the fields of those classes. `targets` has the `mean` and the `spread` of values.
        """
        other = copy.copy(self)
        other.studied = studied
        for name in ("statistics", "ring"):
            other.__dict__.pop(name, None)
        return other

    @property
    def has_classes(self) -> bool:
        return self.task is None or self.task.has_classes

    @property
    def adaptable(self) -> bool:
        """Classes need one decoder that records how people differ, which those of format 1 do not."""
        return bool(self._adapting) or not self.has_classes

    @cached_property
    def statistics(self) -> Statistics | None:
        if not (stored := self.studied.get("statistics")):
            return None
        return Statistics(stored["floor"], *stored["shape"].tolist())

    @cached_property
    def ring(self) -> Ring | None:
        return Ring(**self.studied["ring"]) if "ring" in self.studied else None

    @cached_property
    def prior(self) -> Prior:
        populations = [population for index in self._adapting if (population := self.decoders[index].population)]
        return Prior.of(populations, list(self._adapting.values()))

    @cached_property
    def class_axes(self) -> Tensor:
        """(coordinates, axes): what tells the classes apart, scaled so that a usual recording has unit covariance."""
        prior, usual = self.prior, self.usual_shares.double()
        weight = prior.belief(prior.means, 1 + prior.class_variance).weight.double()
        means = (prior.means.double() - usual @ prior.means.double()) @ weight.T
        variance, axes = torch.linalg.eigh((means.T * usual) @ means + weight * (1 + prior.class_variance) @ weight.T)
        kept = variance >= 1e-6 * variance[-1]
        return (weight.T @ axes[:, kept] * variance[kept].clamp(min=1e-30).rsqrt()).float()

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
        if self.weights is None and not self.has_classes:
            return logits.mean(0)
        if self.weights is None:
            return logits.log_softmax(-1).logsumexp(0) - math.log(len(logits))
        return (logits * logits.new_tensor([self.weights[index] for index in self.voters])[:, None, None]).sum(0)

    def logits(self, x: Tensor) -> Tensor:
        """The zero-shot logits of any number of trials."""
        with self._without_autograd():
            parts = [self.pooled(self.latents(part, self.voters)) for part in x.split(chunk_trials(x.shape))]
        return torch.cat(parts)

    def read(self, x: Tensor) -> Readings:
        """All that adapters need of any number of trials."""
        needed, parts = sorted({*self.voters, *self._adapting}), []
        populations = [(index, self.decoders[index].population) for index in self._adapting]
        with self._without_autograd():
            for part in x.split(chunk_trials(x.shape)):
                latents, statistics = self.latents(part, needed), self.measure(part) if self.statistics else None
                logits = self.pooled(latents)
                coordinates = [latents[index] @ population.basis for index, population in populations if population]
                parts.append(Readings(logits, torch.cat(coordinates or [logits], 1), None, statistics))
        return joined(parts, x)

    def measure(self, x: Tensor) -> Tensor:
        """The `statistics` of any number of trials, within the band that the decoders see."""
        assert self.statistics is not None
        return torch.cat([self.statistics(self.limited(part)) for part in x.split(chunk_trials(x.shape))])

    @cached_property
    def limited(self) -> BandLimit:
        """Takes out of trials what lies outside the data's band."""
        signal = self.decoders[0].signal
        return BandLimit(signal, signal.band)

    def turned_back(self, x: Tensor, turn: int) -> Tensor:
        """Trials, or their statistics, as they would be on an armband that had not been given this turn."""
        return x[:, self.ring.orders[turn]] if turn and self.ring else x

    def _without_autograd(self) -> AbstractContextManager[object]:
        """Inference mode saves a tenth of one trial's time, but its tensors can never enter a gradient.

        So it is not for a plug-in's encoder, which may keep a tensor from its first call.
        """
        built_in = all(encoders.is_built_in(type(one.encoder)) for one in self.decoders)
        return torch.inference_mode() if built_in else torch.no_grad()
