"""An armband is a ring of electrodes, which may be worn turned or mirrored. Find out how, with labels or without.

A *turn* is an index into `Ring.orders`, and 0 is the way in which most training people wore the band.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from autotransfer.models.statistics import group_means, whitening
from autotransfer.trials.positions import scalp_positions
from autotransfer.trials.sampling import evenly_spaced

FEWEST_ELECTRODES, MOST_ELECTRODES = 4, 32
# In a ring, neighbours' sizes correlate more than the others' by at least this.
CONTRAST = 0.2
# Fewer channels often do so by chance.
FEWEST_TO_LOOK_IT = 6
USED = slice(1, 7)
"""Of `statistics.NAMES`, from the size on."""
RIDGE, AGREEING_ROUNDS, ROUNDS, MOST_TRIALS = 0.02, 4, 2, 128
# Another turn must be likelier by MARGIN + LONE_MARGIN / (the number of distinct gestures)², in nats. One gesture
# alone looks much like another on a turned band.
MARGIN, LONE_MARGIN = 2.0, 20.0
# A stream is checked every so many trials, on so many of the last. As it is checked often, it needs a wider margin,
# towards which what each check leaves over counts half as much at the next.
CHECK_EVERY, CHECKED, STREAM_MARGIN = 24, 48, 4.0


def ring_shape(sizes: np.ndarray, names: Sequence[str] | None) -> tuple[int, int, bool] | None:
    """How channels with these log `sizes`, (trials, channels), could form rings: how many, and of how many electrodes.

    The last value says whether they look it, with each electrode most like its two neighbours.
    """
    channels = sizes.shape[1]
    if not FEWEST_ELECTRODES <= channels <= MOST_ELECTRODES or scalp_positions(names):
        return None
    shapes = [(1, channels)] + [
        (n, channels // n) for n in (2, 3, 4) if channels % n == 0 and channels >= FEWEST_TO_LOOK_IT * n
    ]
    shapes += [(1, 8)] * (channels > 8)  # a band of eight beside other sensors
    contrasts = [_contrast(sizes, *shape) for shape in shapes]
    if max(contrasts) < CONTRAST or channels < FEWEST_TO_LOOK_IT:
        return 1, channels, False
    # The simplest shape that does about as well as any.
    return *next(shape for shape, own in zip(shapes, contrasts, strict=True) if own > 0.7 * max(contrasts)), True


def _contrast(sizes: np.ndarray, rings: int, size: int) -> float:
    contrasts = []
    for ring in np.split(sizes[:, : rings * size], rings, axis=1):
        ring = ring - ring.mean(1, keepdims=True)
        ring = (ring - ring.mean(0)) / (ring.std(0) + 1e-9)
        near, *far = ((ring * np.roll(ring, step, 1)).mean(0) for step in range(1, size // 2 + 1))
        # The first pair closes the ring.
        contrasts.append(min(np.quantile(near, 0.25), near[0]) - np.mean(far))
    return float(min(contrasts))


def orders_of(channels: int, rings: int, size: int) -> Tensor:
    """(turns, channels): every order that turns all rings alike, and then those that also mirror them."""
    places = torch.arange(rings * size).view(rings, size)
    turned = [side.roll(-step, 1).flatten() for side in (places, places.flip(1)) for step in range(size)]
    return torch.stack([torch.cat([order, torch.arange(rings * size, channels)]) for order in turned])


@dataclass(frozen=True)
class Ring:
    """The training wearings, in agreement, as a Gaussian for each class, moved by an offset for each wearing.

    In its coordinates a trial's noise has unit variance, and the offsets are independent.
    """

    orders: Tensor
    """(turns, channels): `x[:, orders[turn]]` undoes that turn."""
    centre: Tensor
    basis: Tensor
    means: Tensor
    """(classes, coordinates)"""
    offset_variance: Tensor
    likeness: Tensor
    """One over the distance in log sizes within which trials count as one gesture."""
    usual_margins: Tensor
    """(turns,): the most that a training wearing favoured each turn over none."""
    sides: Tensor
    """(turns,): the logarithm of how often training wearings had each turn's side, mirrored or not."""
    caution: Tensor
    """A further margin, for where a search saw turns being mistaken."""

    @classmethod
    def fit(
        cls, statistics: Tensor, label: Tensor, wearing: Tensor, orders: Tensor, classes: int
    ) -> tuple[Self, Tensor]:
        """The ring, and each trial's turn."""
        wearing = wearing.unique(return_inverse=True)[1]
        wearings, values = int(wearing.max()) + 1, statistics[..., USED]
        scale = values.std((0, 1)) + 1e-6
        offsets = group_means(values / scale, wearing)
        centred, cell = values / scale - offsets[wearing], wearing * classes + label
        own = group_means(centred, cell, wearings * classes)
        has = (torch.bincount(cell, minlength=len(own)) > 0).view(wearings, classes, 1)
        every = own[:, orders].flatten(2).unflatten(0, (wearings, classes))
        turn = torch.zeros(wearings, dtype=torch.long)
        for remaining in reversed(range(AGREEING_ROUNDS + 1)):
            z = turned(centred, orders[turn[wearing]]).flatten(1)
            means = group_means(z, label, classes)
            basis = whitening(z - means[label], RIDGE)
            if remaining:
                turn = (((every - means[:, None]) @ basis).square().sum(-1) * has).sum(1).argmin(1)
                # Call the commonest way of wearing it no turn.
                relative = orders[turn][:, orders[torch.bincount(turn).argmax()].argsort()]
                turn = (relative[:, None] == orders).all(-1).int().argmax(1)
        offsets = turned(offsets, orders[turn]).flatten(1)
        spread = (offsets - offsets.mean(0)) @ basis
        variance, axes = torch.linalg.eigh(spread.T @ spread / wearings)
        basis, scales = basis @ axes, scale.repeat(orders.shape[1])
        noise = (centred - own[cell])[..., 0].square().sum(1).mean().sqrt() * scale[0]
        # A few wearings show only a few of the ways in which the next may differ.
        variance = variance.clamp(min=0) + variance.mean() * len(variance) / (len(variance) + 4 * wearings) + 1e-3
        parts = offsets.mean(0) * scales, basis / scales[:, None], means @ basis, variance, 1 / (2 * noise + 1e-6)
        sides = (
            (torch.bincount(turn // (len(orders) // 2), minlength=2) + 0.05).log().repeat_interleave(len(orders) // 2)
        )
        return cls(orders, *parts, torch.zeros(len(orders)), sides, torch.zeros(())), turn[wearing]

    def for_person(self, statistics: Tensor, label: Tensor) -> Self:
        """The ring of a person whose labelled trials, turned back, these are."""
        known = label >= 0 if label.ndim == 1 else torch.zeros(len(label), dtype=torch.bool)
        if not known.any():
            return self
        errors = (statistics[known][..., USED].flatten(1) - self.centre) @ self.basis - self.means[label[known]]
        counts = torch.bincount(label[known], minlength=len(self.means))[:, None]
        own = group_means(errors - errors.mean(0), label[known], len(self.means))
        return replace(self, means=self.means + own * counts / (counts + 2))

    def needed(self, gestures: float) -> float:
        """By how much another turn must be likelier before it is taken."""
        return MARGIN + LONE_MARGIN / gestures**2 + float(self.caution)

    def likeliest(self, likelihoods: np.ndarray, gestures: float, current: int) -> int:
        """The turn to take from what `likelihoods` gives: `current`, unless another is clearly likelier."""
        best = int(likelihoods.argmax())
        return best if likelihoods[best] - likelihoods[current] > self.needed(gestures) else current

    def likelihoods(self, statistics: Tensor, label: Tensor | None = None) -> tuple[np.ndarray, float]:
        """Each turn's log likelihood for trials as they were recorded, and how many gestures they amount to.

        Trials that are alike share one vote, so an hour of rest says no more than a second of it. The wearing's offset
        is found by EM, from two first guesses: that classes are missing, and that none is.
        """
        values = statistics[..., USED]
        if len(values) > MOST_TRIALS:
            rows = values[..., 0].sum(1).argsort()[evenly_spaced(len(values), MOST_TRIALS)]
            values, label = values[rows], None if label is None else label[rows]
        sizes = (values[..., 0] - values[..., 0].mean(0)) * self.likeness
        votes = 1 / torch.cdist(sizes, sizes).square().neg().exp().sum(1)
        gestures = float(votes.sum())
        z = (values.flatten(1) @ self._bases).unflatten(1, (len(self.orders), -1)) - self.centre @ self.basis
        mean = torch.einsum("n,ntd->td", votes, z) / gestures
        fit = (z @ self.means.T - self.means.square().sum(1) / 2).permute(1, 2, 0)
        if label is not None and label.ndim == 1:
            fit = fit.masked_fill((label >= 0) & (label != torch.arange(len(self.means))[:, None]), -torch.inf)
        variance = self.offset_variance
        offset = torch.stack([mean * variance / (variance + 4), mean])
        for _ in range(ROUNDS):
            shares = (fit - (offset @ self.means.T)[..., None]).softmax(2) @ votes / gestures
            offset = (mean - shares @ self.means) * variance / (variance + 1 / gestures)
        squares = votes @ z.square().sum(-1) + gestures * (offset * (offset - 2 * mean)).sum(-1)
        total = (fit - (offset @ self.means.T)[..., None]).logsumexp(2) @ votes
        total -= (squares + (offset.square() / variance).sum(-1)) / 2
        # Trials that fit no turn are no evidence for the one that they miss least.
        misfit = (-2 * total.max() / (gestures * z.shape[-1])).clamp(min=1)
        return (total.amax(0) / misfit + self.sides).numpy(), gestures

    @cached_property
    def _bases(self) -> Tensor:
        """`basis` under each turn, side by side."""
        by_channel = self.basis.unflatten(0, (self.orders.shape[1], -1))
        return torch.cat([by_channel[order.argsort()].flatten(0, 1) for order in self.orders], 1)

    def describe(self, turn: int, since: int = 0) -> str:
        """Words for how a band at `turn` sits, against one at `since`."""
        relative = self.orders[turn][self.orders[since].argsort()]
        size = len(self.orders) // 2
        mirrored, step = divmod(int((self.orders == relative).all(1).int().argmax()), size)
        step = min(step, size - step)
        return "mirrored" if mirrored else f"turned by {step} electrode{'' if step == 1 else 's'}"


def turned(values: Tensor, orders: Tensor) -> Tensor:
    """(trials, channels, ...) with each trial's channels in its own order."""
    return values[torch.arange(len(values))[:, None], orders]


class Tracker:
    """Follows the turn of a stream. When it checks depends only on how many trials have come."""

    def __init__(self, ring: Ring, turn: int) -> None:
        self.turn = turn
        self.count = 0
        self._ring = ring
        self._recent: list[Tensor] = []
        self._excess = np.zeros(len(ring.orders))

    @property
    def room(self) -> int:
        """How many trials may come before the next check."""
        return CHECK_EVERY - self.count % CHECK_EVERY

    def push(self, statistics: Tensor) -> bool:
        """Take at most `room` trials as they were recorded, and say whether the turn has changed."""
        self.count += len(statistics)
        self._recent.append(statistics)
        if self.count % CHECK_EVERY:
            return False
        self._recent = [torch.cat(self._recent)[-CHECKED:]]
        likelihoods, gestures = self._ring.likelihoods(self._recent[0])
        self._excess = (self._excess / 2 + likelihoods - likelihoods[self.turn] - self._ring.needed(gestures)).clip(0)
        if not self._excess.max() > STREAM_MARGIN * (self.count > CHECKED):
            return False
        self.turn, self._excess = int(self._excess.argmax()), 0 * self._excess
        return True
