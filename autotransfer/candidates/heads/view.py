"""A data set as one head sees it: the sums of its training subjects, and the latents of a sample of trials.

It reads the features a block of people at a time, so it holds neither all features nor all latents.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from operator import add
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import torch
from torch import Tensor

from autotransfer.candidates.features import fixed_features, set_gain
from autotransfer.candidates.heads.inner_folds import cell_labels
from autotransfer.candidates.heads.mirror import opposite_channels
from autotransfer.candidates.heads.moments import Moments, Slopes, Sums
from autotransfer.candidates.heads.nuisance import design, within_levels
from autotransfer.candidates.heads.reduction import fit_reduction
from autotransfer.features.dense_head import SCALE_TRIALS, FixedFeatures, OwnScaleFeatures
from autotransfer.features.store import Features, feature_store
from autotransfer.models.decoders.exact_head import ExactHead
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.sampling import drawn

if TYPE_CHECKING:
    from autotransfer.candidates.heads.config import HeadConfig

T = TypeVar("T")
Step = Callable[[Tensor], Tensor]
OfBlock = Callable[[Tensor, np.ndarray], T]
Combine = Callable[[T, T], T] | None
# Filters are learnt from this many trials and values at most.
LEARNING_TRIALS, LEARNING_VALUES = 4096, 2**25
CHUNK_VALUES = 2**19


class View:
    """Scale, filters and reduction are fitted to the subjects of `groups` alone. `head` lacks only its classifier.

    It keeps the latents of the sorted rows `kept`. It sums up `most` trials at most.
    """

    def __init__(
        self,
        data: Dataset,
        config: "HeadConfig",
        groups: Sequence[tuple[int, ...]],
        seed: int,
        kept: np.ndarray,
        most: int | None = None,
    ) -> None:
        self._data, self._kept = data, kept
        self.head = head = ExactHead(config, data.signal)
        self.mirrors = config.mirrors(data)
        rows = data.training_rows(sum(groups, ()))
        rows = drawn(rows, most, seed) if most else rows
        set_gain(head, data.power[rows])
        self._features = fixed_features(data, head)
        sources: list[_Vectors | _HeldVectors] = [_Vectors(self._features, head)]
        if self.mirrors != ("none",):
            sources.append(_mirrored(data, head, self._features, list(opposite_channels(data.ch_names) or ())))
        if isinstance(head.encoder, OwnScaleFeatures):
            head.encoder.fit_scale(self._sample(rows, SCALE_TRIALS, seed)[1])
        if head.encoder.uses_labels:
            count = min(LEARNING_TRIALS, LEARNING_VALUES // math.prod(self._features.shape[1:]))
            some, features = self._sample(rows, count, seed)
            head.encoder.fit_features(features, torch.from_numpy(data.target[some]))
            sources = [_HeldVectors.of(source, np.union1d(rows, kept)) for source in sources]
        copies = np.concatenate([rows + place * len(data.X) for place in range(len(sources))])
        fit_reduction(head.reduction, partial(_gathered, sources, len(data.X)), copies, config.kernel, seed)

        self._columns = design(data).shape[1] if config.censors_nuisance else 0
        self._outputs = 0 if data.task.has_classes else data.task.width
        values = torch.from_numpy(data.target[rows]) if self._outputs else torch.zeros(len(rows), 0)
        self._origin = values.mean(0)
        self.unit = (values - self._origin).square().mean(0).sqrt().clamp(min=1e-30)
        """The spread of a continuous target. The head is solved in these units."""
        summing = self._summing(groups, rows)
        self._plain, self._latent = _summed(sources[0], head, summing, rows, kept)
        self._mirrored = [_summed(source, head, summing, rows, kept[:0])[0] for source in sources[1:]]

    @property
    def nbytes(self) -> int:
        sums = [each for part in (self._plain, *self._mirrored) for each in part.values()]
        held = [self._latent, *self.head.buffers(), *(each.scatter for each in sums), *(each.means for each in sums)]
        return sum(tensor.nbytes for tensor in held)

    def latents(self, rows: np.ndarray) -> Tensor:
        """(rows, latent), computed again unless they are all kept."""
        places = np.searchsorted(self._kept, rows)
        if (places < len(self._kept)).all() and (self._kept[places] == rows).all():
            return self._latent[places]
        return _Vectors(self._features, self.head).through(self.head.reduction, rows)

    def scores(self, classifier: Step, rows: np.ndarray) -> Tensor:
        """`classifier(latents(rows))`, for any number of rows."""
        if len(rows) <= len(self._kept):
            return classifier(self.latents(rows))
        return _Vectors(self._features, self.head).through(partial(_scores, self.head, classifier), rows)

    def mean_target(self, without: int | None = None) -> Tensor:
        """That of a continuous target, over all groups or all but one."""
        width = self._latent.shape[1]
        return self._origin + self.unit * _joined(self._plain, without).class_means()[0, width : width + self._outputs]

    def moments(self, mirror: str, without: int | None = None, conditional: bool = True) -> Moments:
        """Of all groups, or all but one. A mirror image counts as another person, with a nuisance of their own."""
        parts = [_joined(sums, without) for sums in (self._plain, *self._mirrored)[: 1 + (mirror != "none")]]
        adjusted = [within_levels(part, self._columns, self._outputs, conditional) for part in parts if self._columns]
        parts = [each[0] for each in adjusted] or parts
        if mirror == "swap":
            parts[1] = parts[1].relabelled(self._swap)
        sums = Sums.joined(parts)
        moments = Slopes.of_target(sums, self._outputs) if self._outputs else Moments.of(sums)
        if not adjusted:
            return moments
        _, all_moves, all_censored = zip(*adjusted, strict=True)
        moves, censored = (torch.cat(each, 1) / len(parts) ** 0.5 for each in (all_moves, all_censored))
        return replace(moments, offsets=moments.offsets.addmm(moves, moves.T), censored=censored)

    @cached_property
    def _swap(self) -> list[int]:
        """The order of the classes in which the two that look most like each other's mirror image change places."""
        width = self._latent.shape[1]
        plain, mirrored = (_joined(sums).class_means()[:, :width] for sums in (self._plain, *self._mirrored))

        def likeness(pair: tuple[int, int]) -> float:
            return float((plain[pair[0]] - plain[pair[1]]) @ (mirrored[pair[1]] - mirrored[pair[0]]))

        first, second = max(combinations(range(len(plain)), 2), key=likeness)
        order = list(range(len(plain)))
        order[first], order[second] = second, first
        return order

    def _sample(self, rows: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, Tensor]:
        some = drawn(rows, count, seed)
        return some, self.head.encoder.rescale(self._features[some], self.head.gain)

    def _summing(self, groups: Sequence[tuple[int, ...]], rows: np.ndarray) -> "_Summing":
        data = self._data
        of_person, group = np.zeros(len(data.subjects), np.int8), np.full(len(data.X), -1, np.int8)
        for index, people in enumerate(groups):
            of_person[list(people)] = index
        group[rows] = of_person[data.subject[rows]]
        further = [(torch.tensor(data.target) - self._origin) / self.unit] if self._outputs else []
        further += [design(data)] if self._columns else []
        classes = 1 if self._outputs else data.task.width
        return _Summing(cell_labels(data.target), data.subject, group, further, classes)


@torch.no_grad()
def latents(data: Dataset, config: "HeadConfig", people: Sequence[int], rows: np.ndarray, seed: int) -> Tensor:
    """The latents of `rows` under a reduction fitted to `people`. It reads no label unless the features do."""
    plain = config.twin().model_copy(update={"mirror": "none"})
    return View(data, plain, [tuple(people)], seed, np.unique(rows), LEARNING_TRIALS).latents(rows)


@torch.no_grad()
def scores_of(data: Dataset, head: ExactHead, rows: np.ndarray) -> Tensor:
    """A solved head's scores, (rows, outputs), from the stored features."""
    return _Vectors(fixed_features(data, head), head).through(partial(_scores, head, head.classifier), rows)


def _scores(head: ExactHead, classifier: Step, vectors: Tensor) -> Tensor:
    return classifier(head.reduction(vectors))


def _joined(sums: dict[int, Sums], without: int | None = None) -> Sums:
    return Sums.joined([part for group, part in sums.items() if group != without] or list(sums.values()))


@dataclass(frozen=True)
class _Vectors:
    """The feature vectors that a head reduces: of the trials, or with `order` of their mirror images."""

    features: Features
    head: ExactHead
    order: list[int] | None = None

    def __getitem__(self, rows: np.ndarray) -> Tensor:
        return _vectors(self.head, self.order, lambda vectors: vectors, self.features[rows])

    def map(self, reduce: Step, function: OfBlock[T], rows: np.ndarray, combine: Combine[T] = None) -> Iterator[T]:
        """`function(reduce(vectors), rows)` for each block of people, or for several if they can be `combine`d."""
        reduced = partial(_vectors, self.head, self.order, reduce)
        return self.features.map(lambda features, some: function(reduced(features), some), rows, combine)

    def through(self, reduce: Step, rows: np.ndarray) -> Tensor:
        """`reduce(self[rows])`, without holding all of the latter."""
        if not len(rows):
            return reduce(self[np.arange(1)])[:0]
        parts, places = zip(*self.map(reduce, lambda values, some: (values, some), rows), strict=True)
        found = np.concatenate(places)
        order = found.argsort()
        return torch.cat(parts)[order[np.searchsorted(found, rows, sorter=order)]]


def _vectors(head: ExactHead, order: list[int] | None, reduce: Step, features: Tensor) -> Tensor:
    encoder, parts = head.encoder, []
    for part in features.split(max(128, CHUNK_VALUES // math.prod(features.shape[1:]))):
        mirrored = encoder.reordered(part, order) if order and isinstance(encoder, FixedFeatures) else None
        parts.append(reduce(encoder.feature_vector(encoder.rescale(part if mirrored is None else mirrored, head.gain))))
    return parts[0] if len(parts) == 1 else torch.cat(parts)


def _mirrored(data: Dataset, head: ExactHead, features: Features, order: list[int]) -> _Vectors:
    """Most features only change places in a mirror. The others are computed again."""
    example = torch.zeros(1, *features.shape[1:])
    if isinstance(head.encoder, FixedFeatures) and head.encoder.reordered(example, order) is not None:
        return _Vectors(features, head, order)
    return _Vectors(feature_store.features(data, (*head.fixed_key, *order), lambda x: head.fixed(x[:, order])), head)


@dataclass(frozen=True)
class _HeldVectors:
    """`_Vectors` of some sorted `rows`, computed once: behind learnt filters they are few, and slow to compute."""

    rows: np.ndarray
    vectors: Tensor

    @classmethod
    def of(cls, source: "_Vectors | _HeldVectors", rows: np.ndarray) -> "_HeldVectors":
        assert isinstance(source, _Vectors)
        return cls(rows, source.through(lambda vectors: vectors, rows))

    def __getitem__(self, rows: np.ndarray) -> Tensor:
        return self.vectors[np.searchsorted(self.rows, rows)]

    def map(self, reduce: Step, function: OfBlock[T], rows: np.ndarray, combine: Combine[T] = None) -> Iterator[T]:
        yield function(reduce(self[rows]), rows)


def _gathered(sources: Sequence[_Vectors | _HeldVectors], trials: int, rows: np.ndarray) -> Tensor:
    """Rows past the number of `trials` are those of mirror images."""
    if len(sources) == 1:
        return sources[0][rows]
    places = [np.flatnonzero(rows // trials == index) for index in range(len(sources))]
    parts = [source[rows[place] % trials] for source, place in zip(sources, places, strict=True) if len(place)]
    return torch.cat(parts)[np.concatenate(places).argsort()]


@dataclass(frozen=True)
class _Summing:
    """Turns a block's latents into sums. Its arrays have a row a trial; `group` is −1 for one that is left out."""

    label: np.ndarray
    subject: np.ndarray
    group: np.ndarray
    further: list[Tensor]
    classes: int

    def __call__(self, kept: np.ndarray, z: Tensor, rows: np.ndarray) -> "_Summary":
        columns = torch.cat([z, *(each[rows] for each in self.further)], 1) if self.further else z
        sums = {}
        for group in np.setdiff1d(self.group[rows], [-1]).tolist():
            own = np.flatnonzero(self.group[rows] == group)
            subject = self.subject[rows[own]]
            sums[group] = Sums.of(columns[own], self.label[rows[own]], subject, self.classes), np.unique(subject)
        _, wanted, places = np.intersect1d(rows, kept, assume_unique=True, return_indices=True)
        return _Summary(sums, z[wanted], places)


@dataclass(frozen=True)
class _Summary:
    """Of some blocks: each group's sums with their people, and the latents of kept rows with their places."""

    sums: dict[int, tuple[Sums, np.ndarray]]
    latent: Tensor
    places: np.ndarray

    def __add__(self, other: "_Summary") -> "_Summary":
        sums = self.sums | other.sums
        for group in self.sums.keys() & other.sums.keys():
            (ours, our_people), (theirs, their_people) = self.sums[group], other.sums[group]
            sums[group] = Sums.joined([ours, theirs]), np.concatenate([our_people, their_people])
        return _Summary(sums, torch.cat([self.latent, other.latent]), np.concatenate([self.places, other.places]))


def _summed(
    source: _Vectors | _HeldVectors, head: ExactHead, summing: _Summing, rows: np.ndarray, kept: np.ndarray
) -> tuple[dict[int, Sums], Tensor]:
    """Each group's sums, and the latents of `kept`, from one pass over the blocks."""
    whole = functools.reduce(add, source.map(head.reduction, partial(summing, kept), np.union1d(rows, kept), add))
    sums = {group: whole.sums[group][0].merged(whole.sums[group][1]) for group in sorted(whole.sums)}
    return sums, whole.latent[whole.places.argsort()]
