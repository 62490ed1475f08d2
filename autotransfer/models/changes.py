"""Notice that a signal is not like the training people's: another gain, unit, reference or filter, or a turned band."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from scipy import special

from autotransfer.models.committee import Committee
from autotransfer.models.ring import Ring, Tracker
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.sampling import evenly_spaced
from autotransfer.trials.trials import Layout
from autotransfer.wording import listed

FEWEST_TRIALS, MOST_TRIALS = 8, 128
# People and electrodes differ in amplitude by a factor of up to ten or so.
FAR_SCALE = 20
# For each measure, the share of ordinary people whom it may flag on either side, and the least that its logarithm must
# then be off by.
ALARMS = {
    "quiet": (0.02, math.log(2)),
    "loud": (0.005, math.log(2)),
    "channels": (0.001, math.log(12)),
    "shared": (0.002, math.log(3)),
    "rough": (0.001, math.log(1.5)),
}
# People differ most at rest. A lower gain shows in their loud trials too, and must be this far off over both.
LEAST_LOWER_GAIN = math.log(3)
# Under an average reference the channels' mean has less than this share of their power.
AVERAGED = math.log(1e-3)
UNIT, NEAR_A_UNIT = math.log(1000), math.log(8)
# A band is called turned if that is likelier by so many nats more than it takes to adapt, and by
# this many times any training wearing's margin.
TURNED_MARGIN, ABOVE_USUAL = 2.0, 1.5
# Where the training people wore it in so many ways, the model's figures hold for any.
MANY_WAYS = 8
STILL = 0.002
WATCHED, WATCH_EVERY = 64, 8
ADAPT = "--adapt unlabelled"


@dataclass(frozen=True)
class Change:
    """`brief` is a few words, and `text` gives the cause and the way out. A `mixing` of the channels undoes it."""

    brief: str
    text: str
    mixing: np.ndarray | None = None

    @property
    def certain(self) -> bool:
        return self.mixing is not None


class Profile(NamedTuple):
    """The logarithms of some trials' sizes, (trials, channels), and of two ratios that no gain changes.

    `shared` is the power of the channels' mean against theirs, and `rough` the size of a slope against the signal's.
    """

    sizes: np.ndarray
    shared: float
    rough: float

    @classmethod
    def of(cls, X: Any) -> Self:
        """From trials spread evenly over X."""
        count = min(MOST_TRIALS, max(2 * FEWEST_TRIALS, chunk_trials(X.shape)))
        x = X[evenly_spaced(len(X), count)].astype(np.float64)
        level = x.mean(-1)
        x -= level[..., None]
        # A slow sensor, such as an oximeter, often holds one value for a whole trial.
        power = np.where(np.ptp(x, axis=-1) > 0, np.square(x).mean(-1), np.square(STILL * level)) + 1e-100
        shared = np.square(x.mean(1)).mean(-1) / power.mean(1)
        rough = np.square(np.diff(x)).sum(-1) / x.shape[-1] / power
        sizes = np.sqrt(power + 1e-4 * np.quantile(power, 0.75, axis=0))
        return cls(np.log(sizes), math.log(np.median(shared) + 1e-4), math.log(np.median(rough) + 1e-4) / 2)

    def measures(self, usual: np.ndarray) -> dict[str, np.ndarray]:
        """What is compared with `Ranges`. A stretch of rest is as `quiet` as a whole recording, and no more `loud`."""
        own = np.quantile(self.sizes, 0.75, axis=0) - usual
        middle = np.sort(own)[[(len(own) - 1) // 2, len(own) // 2]]
        channels = own - middle[np.abs(middle).argmin()]
        quiet, loud = np.quantile(np.median(self.sizes - usual - channels * (np.abs(channels) > 3), axis=1), [0.1, 0.9])
        values = {"quiet": quiet, "loud": loud, "channels": channels, "shared": self.shared, "rough": self.rough}
        return {name: np.atleast_1d(value) for name, value in values.items()}


@dataclass(frozen=True)
class Ranges:
    """How the training people ranged. `usual` is each channel's log size, and the rest are keyed like `ALARMS`."""

    usual: list[float]
    middle: dict[str, list[float]]
    low: dict[str, list[float]]
    high: dict[str, list[float]]

    @classmethod
    def fit(cls, people: Sequence[Profile]) -> Self:
        """Student's intervals for one more person."""
        usual = np.median([np.quantile(person.sizes, 0.75, axis=0) for person in people], axis=0)
        measured, count = [person.measures(usual) for person in people], len(people)
        middle, low, high = {}, {}, {}
        for name, (share, least) in ALARMS.items():
            values = np.array([own[name] for own in measured])
            centre = np.median(values, axis=0)
            # One training person in another unit must not hide the next.
            spread = (values - centre).clip(-3, 3).std(0, ddof=min(1, count - 1)) * math.sqrt(1 + 1 / count)
            reach = np.maximum(-special.stdtrit(max(2, count - 1), share / values.shape[1]) * spread, least)
            reach = reach.clip(max=UNIT - NEAR_A_UNIT)
            middle[name], low[name], high[name] = centre.tolist(), (centre - reach).tolist(), (centre + reach).tolist()
        return cls(usual.tolist(), middle, low, high)

    @classmethod
    def around(cls, layout: Layout) -> Self | None:
        """For a model that knows only its training data's amplitude."""
        if not layout.amplitude:
            return None
        reach = {name: math.log(FAR_SCALE) if name in ("quiet", "loud") else 1e9 for name in ALARMS}
        limits = ({name: [side * own] for name, own in reach.items()} for side in (0, -1, 1))
        return cls([math.log(layout.amplitude)] * layout.channels, *limits)

    def including(self, X: Any) -> dict[str, Any]:
        """These ranges as JSON, widened to hold the trials from which a personal model has learnt."""
        low, high = {}, {}
        for name, own in Profile.of(X).measures(np.array(self.usual)).items():
            low[name] = np.minimum(self.low[name], own - ALARMS[name][1]).tolist()
            high[name] = np.maximum(self.high[name], own + ALARMS[name][1]).tolist()
        return asdict(replace(self, low=low, high=high))

    def changes(self, X: Any, layout: Layout, stream: bool = False, mend: bool = True) -> list[Change]:
        """What lies outside in one person's trials. A `stream` is not taken to hold one loud gesture throughout."""
        own = Profile.of(X).measures(np.array(self.usual))
        off = {name: own[name] - self.middle[name] for name in own}
        below, above = {name: own[name] < self.low[name] for name in own}, {n: own[n] > self.high[n] for n in own}
        found = self._channels(off["channels"], below["channels"] | above["channels"], layout, mend)
        if not found and (below["shared"][0] or above["shared"][0]):
            found = [self._reference(float(own["shared"][0]), layout)]
        never_quiet = stream and len(X) >= WATCHED // 2 and above["quiet"][0] and off["quiet"][0] > math.log(4)
        fainter = below["quiet"][0] and (off["quiet"][0] + off["loud"][0]) / 2 < -LEAST_LOWER_GAIN
        if fainter or above["loud"][0] or never_quiet:
            # Rest alone is far from as loud as a recording, so its quiet end gives the gain.
            whole = abs(off["quiet"][0] - off["loud"][0]) < math.log(2)
            nearer = off["loud"][0] if above["loud"][0] else off["quiet"][0]
            found.append(_gain(math.exp((off["quiet"][0] + off["loud"][0]) / 2 if whole else nearer), layout))
        if not found and (below["rough"][0] or above["rough"][0]):
            more = "more" if above["rough"][0] else "less"
            advice = f"Check for mains hum (--notch 50 or 60), the filters and the sampling rate, or try {ADAPT}."
            brief = f"of another spectrum than the training data, with {more} of high frequencies"
            found.append(Change(brief, f"The signal is {brief}. {advice}"))
        return found

    def _channels(self, off: np.ndarray, outside: np.ndarray, layout: Layout, mend: bool) -> list[Change]:
        names = layout.ch_names or [str(number + 1) for number in range(layout.channels)]
        units = np.round(off / UNIT)
        certain = mend & outside & (units != 0) & (np.abs(units) <= 3) & (np.abs(off - units * UNIT) < NEAR_A_UNIT)
        found = []
        if certain.any():
            factors, rows = np.where(certain, 1000.0**-units, 1), np.flatnonzero(certain)
            done = listed(f"{names[row]} by {factors[row]:g}" for row in rows)
            text = f"Multiplied channel {done}, as it seems to be in another unit than in the training data."
            found.append(Change(f"in another unit on {listed(names[row] for row in rows)}", text, np.diag(factors)))
        if len(rows := np.flatnonzero(flat := outside & (off < -4 * UNIT))):
            brief = f"flat on {listed(names[row] for row in rows)}"
            found.append(Change(brief, f"The signal is {brief}. Check the contact, or add --missing-channels fill."))
        if len(rows := np.flatnonzero(outside & ~certain & ~flat)):
            sizes = listed(f"{names[row]} ({_times(math.exp(off[row]))})" for row in rows)
            scale = ",".join(f"{names[row]}={_scale(layout, names[row]) * math.exp(-off[row]):.3g}" for row in rows)
            text = (
                f"Beside the other channels, the amplitude of {sizes} lies outside the training people's. Check the "
                f"electrode's contact. If it has another gain, add --scale {scale}."
            )
            found.append(Change(f"of an unusual size on {listed(names[row] for row in rows)}", text))
        return found

    def _reference(self, shared: float, layout: Layout) -> Change:
        brief = "under another reference than the training data"
        if self.middle["shared"][0] < AVERAGED < shared:
            text = "Took the channels' average as the reference, as the training data have it and this signal does not."
            return Change(brief, text, np.eye(layout.channels) - 1 / layout.channels)
        cause = "has an average reference" if shared < AVERAGED else "seems to have another reference, or common noise"
        return Change(
            brief,
            f"The signal {cause}, unlike the training data. Restore their reference with --reference CHANNEL, or "
            f"search again with --reference average. Failing both, try {ADAPT}.",
        )


def _gain(ratio: float, layout: Layout) -> Change:
    brief = f"{_times(ratio)} than the training data"
    return Change(
        brief,
        f"The signal's amplitude is about {brief}'s, which is outside the training people's range. If the amplifier's "
        f"gain or the unit differs, add --scale {_scale(layout) / ratio:.3g} (in Python, multiply X by {1 / ratio:.3g})"
        f". Otherwise calibrate, or try {ADAPT}.",
    )


def _times(ratio: float) -> str:
    return f"{max(ratio, 1 / ratio):.3g} times {'larger' if ratio > 1 else 'smaller'}"


def _scale(layout: Layout, channel: str = "") -> float:
    """The factor that --scale replaces."""
    scale = layout.recipe.get("scale") or 1
    return float(scale.get(channel, 1) if isinstance(scale, dict) else scale)


def mixing_of(changes: Sequence[Change]) -> np.ndarray | None:
    """The matrix that undoes those of the changes that are certain."""
    matrices = [change.mixing for change in changes if change.mixing is not None]
    return matrices[0].astype(np.float32) if matrices else None


def unusual_turn(ring: Ring, statistics: torch.Tensor, current: int, personal: bool) -> list[Change]:
    """A band that sits otherwise than at calibration, or than on any training person."""
    if not personal and (ring.usual_margins > 0).sum() >= MANY_WAYS:
        return []
    likelihoods, gestures = ring.likelihoods(statistics)
    best = int(likelihoods.argmax())
    usual = 0 if personal else ABOVE_USUAL * float(ring.usual_margins[best])
    if likelihoods[best] - likelihoods[current] <= max(ring.needed(gestures) + TURNED_MARGIN, usual):
        return []
    since = "the model learnt this person" if personal else "the training people wore it"
    return [_turned(ring.describe(best, current), f"against how {since}", ADAPT)]


def _turned(how: str, since: str, way: str) -> Change:
    return Change(f"from an armband that is {how}", f"The armband seems to be {how} {since}. {way} finds the turn.")


class Watch:
    """Notices changes in a stream. `changes` are those that hold now."""

    def __init__(
        self, committee: Committee, layout: Layout, ranges: Ranges | None, ring: Ring | None, turn: int, follows: bool
    ) -> None:
        self.changes: list[Change] = []
        self._committee, self._layout, self._ranges, self._ring = committee, layout, ranges, ring
        self._windows: deque[np.ndarray] = deque(maxlen=WATCHED)
        self._count = 0
        self._of_signal: list[Change] = []
        self._of_band: list[Change] = []
        self._tracker = ring and Tracker(ring, turn)
        self._settled = turn
        self._follows = follows
        self._personal = ring is not committee.ring or turn != 0

    def see(self, window: np.ndarray) -> list[Change]:
        """Take the next window as it was recorded, (channels, samples). Returns the changes that are new."""
        self._windows.append(window)
        self._count += 1
        new = []
        if self._ranges and self._count % WATCH_EVERY == 0:
            before = {_kind(change) for change in self._of_signal}
            found = self._ranges.changes(np.stack(self._windows), self._layout, stream=True)
            new = [change for change in found if _kind(change) not in before]
            self._of_signal = [change for change in self._of_signal if _kind(change) in map(_kind, found)] + new
        if new and self._tracker and self._ring:  # what it has seen so far may have misled it
            self._tracker = Tracker(self._ring, self._tracker.turn)
        new += self._follow_band(window)
        self.changes = [change for change in self._of_signal if not change.certain] + self._of_band
        return new

    def mended(self, window: np.ndarray) -> np.ndarray:
        """The window without the changes that are certain."""
        mixing = mixing_of(self._of_signal)
        return window if mixing is None else mixing @ window

    def _follow_band(self, window: np.ndarray) -> list[Change]:
        tracker, ring = self._tracker, self._ring
        if not tracker or not ring:
            return []
        before = tracker.turn
        x = torch.from_numpy(np.array(self.mended(window)[None], np.float32))
        if not tracker.push(self._committee.measure(x)):
            return []
        if self._count <= WATCHED and not self._personal and ring.usual_margins[tracker.turn] > 0:
            self._settled = tracker.turn  # as some training people wore it
        self._of_band = []
        if tracker.turn == self._settled and not (self._follows and self._count > WATCHED):
            return []
        if self._follows:
            how = ring.describe(tracker.turn, before)
            return [Change(f"from an armband that is {how}", f"The armband seems to be {how}. The model follows it.")]
        self._of_band = [_turned(ring.describe(tracker.turn, self._settled), "now", "--adapt online")]
        return self._of_band


def _kind(change: Change) -> str:
    """A change without its figure, which wavers."""
    return change.brief.lstrip("0123456789.e+")
