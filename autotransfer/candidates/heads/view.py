"""A data set as one head sees it: every trial's latent, and the sums of its training subjects."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
import torch
from torch import Tensor

from autotransfer.candidates.heads.config import HeadConfig
from autotransfer.candidates.heads.features import fixed_features
from autotransfer.candidates.heads.mirror import opposite_channels
from autotransfer.candidates.heads.moments import Moments, Sums
from autotransfer.candidates.heads.reduction import fit_reduction
from autotransfer.errors import InputError
from autotransfer.models.decoders.exact_head import ExactHead
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.dataset import Dataset

LEARNING_TRIALS = 4096


class View:
    """Scale, filters and reduction are fitted to the subjects of `groups` alone. `head` lacks only its classifier."""

    def __init__(self, data: Dataset, config: HeadConfig, groups: Sequence[tuple[int, ...]], seed: int) -> None:
        self._data = data
        self.head = head = ExactHead(config, data.signal)
        opposite = mirrored_channels(data, config, head.encoder.uses_labels)
        self.mirrors = (
            ("none",) if not opposite else ("none", "same", "swap") if config.mirror == "auto" else (config.mirror,)
        )
        rows = data.training_rows(sum(groups, ()))
        if config.normalize == "global":
            head.gain.fill_(1 / math.sqrt(data.power[rows].mean() or 1.0))
        features = head.encoder.rescale(fixed_features(data, head, opposite), head.gain)
        if head.encoder.uses_labels:
            some = np.sort(np.random.default_rng(seed).permutation(rows)[:LEARNING_TRIALS])
            head.encoder.fit_features(features[some], torch.from_numpy(data.target[some]))
            features = torch.cat(
                [head.encoder.feature_vector(part) for part in features.split(chunk_trials(data.X.shape))]
            )
        else:
            features = head.encoder.feature_vector(features)
        copies = [rows, rows + len(data.X)] if opposite else [rows]
        self.latent, *mirrored = fit_reduction(
            head.reduction, features, np.concatenate(copies), config.kernel, seed
        ).split(len(data.X))
        self._plain = [self._sums(self.latent, rows, group) for group in groups]
        self._mirrored = [self._sums(z, rows, group) for z in mirrored for group in groups]

    @property
    def nbytes(self) -> int:
        sums = sum(each.scatter.nbytes + each.means.nbytes for each in (*self._plain, *self._mirrored))
        return self.latent.untyped_storage().nbytes() + sums + self.head.reduction.directions.nbytes

    def moments(self, mirror: str, without: int | None = None) -> Moments:
        """Of all groups, or all but one. A mirror image counts as another person."""
        parts = [sums for index, sums in enumerate(self._plain) if index != without]
        if mirror != "none":
            images = Sums.joined([sums for index, sums in enumerate(self._mirrored) if index != without])
            parts.append(images.relabelled(self._swap) if mirror == "swap" else images)
        return Moments.of(Sums.joined(parts))

    @cached_property
    def _swap(self) -> list[int]:
        """The order of the classes in which the two that look most like each other's mirror image change places."""
        plain, mirrored = (Sums.joined(parts).class_means() for parts in (self._plain, self._mirrored))

        def likeness(pair: tuple[int, int]) -> float:
            return float((plain[pair[0]] - plain[pair[1]]) @ (mirrored[pair[1]] - mirrored[pair[0]]))

        first, second = max(combinations(range(len(plain)), 2), key=likeness)
        order = list(range(len(plain)))
        order[first], order[second] = second, first
        return order

    def _sums(self, z: Tensor, training: np.ndarray, group: tuple[int, ...]) -> Sums:
        data = self._data
        rows = training[np.isin(data.subject[training], group)]
        return Sums.of(z[rows], data.target[rows], data.subject[rows], len(data.classes))


def mirrored_channels(data: Dataset, config: HeadConfig, uses_labels: bool) -> tuple[int, ...] | None:
    """The mirror that the config asks for. Under `auto`, features that are learnt from the labels get none."""
    if config.mirror == "none" or (config.mirror == "auto" and uses_labels):
        return None
    opposite = opposite_channels(data.ch_names)
    if opposite is None and config.mirror != "auto":
        raise InputError(
            f"mirror is {config.mirror}, but the channels have no left and right names such as C3 and C4. "
            "Name them, or set mirror to auto or none."
        )
    return opposite
