"""The sampling rate and the breaks of a recording, from time stamps that may jitter, repeat or come in bursts.

A device samples evenly, and the computer stamps what arrives. So the stamps lie around a straight line over the row
numbers, and only a lasting shift of that line means that samples are missing.
"""

from bisect import bisect, insort
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

# Among stamps that are uneven throughout, a pause is a break if it is longer than both of these.
BREAK_SECONDS, BREAK_STEPS = 0.1, 5
# This many missing samples are interpolated. More are a break.
BRIDGED_SAMPLES = 2
# A jittery clock may step back by this many seconds without having been restarted.
RESTART_SECONDS = 0.5
# Stamps are compared with those of this many seconds before and after.
LEVEL_SECONDS = 1.0
# A counter misses only whole laps. Any other shift of the stamps is the computer's, unless it is a pause this long.
LAP_SECONDS, PAUSE_SECONDS = 0.06, 5
# No buffer holds samples back for longer.
BURST_SECONDS = 1.1
USUAL_RATES = (100, 125, 128, 200, 250, 256, 500, 512, 1000, 1024, 2000, 2048)


@dataclass(frozen=True)
class Clock:
    """When each row was sampled."""

    times: np.ndarray
    """Seconds from the first row."""
    sfreq: float
    breaks: list[tuple[float, float]] = field(default_factory=list)
    doubts: tuple[str, ...] = ()
    stamps: np.ndarray | None = None
    """The stamps without their jitter, by which events on the same clock are placed."""
    origin: float = 0
    unit: float = 1
    """The first stamp as the file writes it, and the seconds in one of its units."""

    @property
    def samples(self) -> int:
        return round(self.times[-1] * self.sfreq) + 1

    def on_grid(self, values: np.ndarray) -> np.ndarray:
        """A value a row, as a value a sample."""
        grid = np.arange(self.samples) / self.sfreq
        return values if np.array_equal(grid, self.times) else np.interp(grid, self.times, values)

    def rows(self) -> np.ndarray:
        """For each sample, the last row at or before it."""
        return np.searchsorted(self.times, (np.arange(self.samples) + 0.5) / self.sfreq, "right") - 1

    def place(self, stamps: np.ndarray) -> np.ndarray:
        """The seconds into the recording of `stamps`, which are on the file's own clock."""
        seconds = (stamps - self.origin) * self.unit
        if self.stamps is None:
            return seconds
        known = np.maximum.accumulate(self.stamps)
        return np.interp(seconds, known, self.times) + seconds - seconds.clip(known[0], known[-1])


class Count(NamedTuple):
    """What a device's counter says."""

    missing: np.ndarray
    """The samples missing after each row."""
    lap: float
    """The samples after which it starts again; infinite if it never does."""


def counted_clock(missing: np.ndarray, restarts: np.ndarray, sfreq: float) -> Clock:
    """The clock of evenly sampled rows. missing, restarts: (rows - 1,), what lies between each row and the next."""
    times = np.concatenate([[0], np.cumsum(1 + missing)]) / sfreq
    broken = restarts | (missing > BRIDGED_SAMPLES)
    breaks = [(times[row] + 1 / sfreq, times[row + 1]) for row in np.flatnonzero(broken)]
    doubts = ("Interpolated single samples that are missing",) if missing[~broken].any() else ()
    return Clock(times, sfreq, breaks, doubts)


def read_counter(counter: np.ndarray) -> Count | None:
    """The count of a counter that may wrap. None if it does not count steadily."""
    steps = np.diff(counter)
    if 0.45 < (steps == 0).mean() < 0.55 and (steps[1:] + steps[:-1] == 1).mean() > 0.8:
        # A Ganglion numbers its packets, which hold two samples each. Where it starts again varies with its mode.
        lost = np.where((steps > 1) & (counter[:-1] > 0), 2 * (steps - 1), 0)
        return Count(lost, len(steps) / max((steps < 0).sum(), 1))
    stride = np.nanmedian(steps) if np.isfinite(steps).any() else 0
    if not stride >= 1 or (steps == stride).mean() < 0.8 or (steps == 0).mean() > 0.01:
        return None
    lap = np.nanmax(counter) - np.nanmin(counter) + stride
    # A counter that wraps does so at a byte or once a second. A longer lap is a restart.
    wraps = (steps < 0) & (lap <= 512)
    missing = np.nan_to_num(np.where(wraps, steps + lap, steps) / stride - 1).round().clip(0)
    return Count(missing, lap / stride if wraps.any() else np.inf)


def fit_clock(
    stamps: np.ndarray,
    stated: float | None = None,
    count: Count | None = None,
    nominal: Sequence[float] = (),
    unit: float = 1,
) -> Clock:
    """The clock of rows whose stamps count `unit` seconds. Some of their steps must be positive.

    A `stated` rate wins over the stamps, and so does a counter's `count`. `nominal` are the rates that the device can
    have, of which jittery stamps choose the nearest.
    """
    clock = _fitted((stamps - stamps[0]) * unit, np.diff(stamps) * unit, stated, count, nominal)
    return replace(clock, origin=float(stamps[0]), unit=unit)


def _fitted(
    stamps: np.ndarray, steps: np.ndarray, stated: float | None, count: Count | None, nominal: Sequence[float]
) -> Clock:
    missing = np.zeros(len(steps)) if count is None else count.missing.copy()
    numbers = np.concatenate([[0], np.cumsum(1 + missing)])
    bursts = _burst_ends(steps, stated)
    may_be_uneven = bursts is None and not missing.any() and not (count and stated)
    if may_be_uneven and _skips_often(steps):
        uneven = _uneven_clock(steps)
        if stated is None or abs(uneven.sfreq / stated - 1) < 0.02:
            return _uneven_clock(steps, stated)
    rows = np.arange(len(stamps)) if bursts is None else bursts
    line = _Line(numbers[rows], stamps[rows])
    strays = line.wander > max(4 * line.jitter, 1.5 * line.period, 2e-4 * np.ptp(stamps))
    if strays and may_be_uneven and stated is None and (steps > 0).mean() > 0.99:
        return _uneven_clock(steps)

    restarts = np.zeros(len(steps), bool)
    gaps, restarted = line.gaps()
    after = rows[line.cuts]
    if bursts is not None:
        # A loss inside a burst shifts the stamps in two steps, and a burst that comes late is no loss.
        for cut in np.flatnonzero(np.diff(line.cuts) <= 2).tolist():
            gaps[cut], gaps[cut + 1] = 0, gaps[cut] + gaps[cut + 1]
        gaps[gaps < 0.75 * np.median(np.diff(numbers[rows]))] = 0
    for cut, row in enumerate(after.tolist() if count else ()):
        assert count
        begin, end = rows[max(line.cuts[cut] - 2, 0)], rows[min(line.cuts[cut] + 2, len(rows) - 1)]
        laps = round(gaps[cut] / count.lap)
        if count.missing[begin:end].any():  # the stamps say how often the counter went round there
            after[cut] = begin + count.missing[begin:end].argmax()
            gaps[cut] = laps * count.lap if bursts is not None and count.lap < np.inf else gaps[cut]
        elif gaps[cut] * line.period < PAUSE_SECONDS and (stated or line.is_jittery or bursts is not None):
            is_laps = laps and abs(gaps[cut] - laps * count.lap) * line.period < LAP_SECONDS
            gaps[cut], restarted[cut] = laps * count.lap if is_laps else 0, restarted[cut] and stamps[row + 1] == 0
    np.add.at(missing, after, gaps.round())
    restarts[after] = restarted
    sfreq = stated or _rounded(1 / line.period, line.relative_error, nominal if line.is_jittery else ())
    clock = counted_clock(missing, restarts, sfreq)
    doubts = list(clock.doubts)
    if abs(sfreq * line.period - 1) > max(0.02, 4 * line.relative_error):
        doubts.append(f"Read at {sfreq:g} Hz, though the time stamps suggest {1 / line.period:.3g} Hz")
    elif strays and line.wander > BREAK_SECONDS and not count:
        doubts.append("The time stamps stray from a steady rate, so samples may be missing where no break was found")
    levels = line.levels[np.searchsorted(rows[line.cuts], np.arange(len(stamps)))]
    return Clock(clock.times, sfreq, clock.breaks, tuple(doubts), levels + numbers * line.period)


class _Line:
    """Stamps fitted as `level + period * number`, with a new level after each of the `cuts`."""

    def __init__(self, numbers: np.ndarray, stamps: np.ndarray) -> None:
        self.numbers, self.stamps = numbers, stamps
        self.period = self._rough_period()
        self.spacing = self.period * np.median(np.diff(numbers))
        self.width = int(max(1, min(max(LEVEL_SECONDS / self.spacing, 8), len(stamps) // 8)))
        for _ in range(2):  # the cuts need the period, and the period needs the cuts
            self._find_cuts()
            self._fit()
        residuals = self._residuals()
        self.wander = float(np.quantile(np.abs(self._smoothed(residuals)), 0.95))
        self.is_jittery = self.jitter > self.period / 2

    def gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """At each cut, the samples missing and whether the clock restarted. A delay that is made up later is none."""
        shifts = np.diff(self.levels)
        restarts = shifts < -(RESTART_SECONDS if self.is_jittery else BREAK_SECONDS)
        restarts |= (shifts < 0) & (self.stamps[self.cuts + 1] == self.stamps[0])
        lasting = np.zeros(len(shifts))
        for start, stop in pairwise([0, *(np.flatnonzero(restarts) + 1), len(self.levels)]):
            levels = self.levels[start:stop]
            lowest_after, highest_before = np.minimum.accumulate(levels[::-1])[::-1], np.maximum.accumulate(levels)
            lasting[start : stop - 1] = lowest_after[1:] - highest_before[:-1]
        return np.where(lasting > max(self.noise, 0.75 * self.period), (lasting / self.period).round(), 0), restarts

    def _rough_period(self) -> float:
        counts, steps = np.diff(self.numbers), np.diff(self.stamps)
        each = steps / counts
        usual = np.median(each[each > 0])
        ordinary = np.abs(each / usual - 1) < 0.6
        if ordinary.mean() < 0.97:
            ordinary = np.abs(steps) <= max(BREAK_SECONDS, BREAK_STEPS * np.median(steps[steps > 0]))
            ordinary &= (steps >= 0) | (self.stamps[1:] != self.stamps[0])
        return float(max(steps[ordinary].sum() / counts[ordinary].sum(), 0) or usual)

    def _smoothed(self, values: np.ndarray) -> np.ndarray:
        from scipy.ndimage import median_filter

        return median_filter(values, self.width | 1, mode="nearest")

    def _find_cuts(self) -> None:
        """Tries the largest steps first, and keeps those after which the stamps stay shifted."""
        offsets = self.stamps - self.period * self.numbers
        smooth, excess = self._smoothed(offsets), np.diff(offsets)
        self.jitter = float(np.quantile(np.abs(offsets - smooth), 0.95)) / 2
        padded = np.pad(smooth, self.width // 2, mode="edge")
        shift = padded[-len(excess) :] - padded[: len(excess)]
        self.noise = max(2.5 * self.jitter, 9 * float(np.quantile(np.abs(shift - np.median(shift)), 0.25)))
        least = max(self.noise, 0.75 * self.period)
        likely = (np.abs(excess) > least / 2) & (np.abs(shift) > least / 2) | (np.abs(excess) > BREAK_SECONDS + least)
        bounds = [0, len(offsets)]
        for row in (np.flatnonzero(likely)[np.argsort(-np.abs(excess[likely]), kind="stable")] + 1).tolist():
            # After a stall, the backlog arrives late. The stamps beyond it show whether anything was lost.
            reach = max(self.width, int(min(4 * abs(excess[row - 1]) / self.spacing, 64 * self.width)))
            place = bisect(bounds, row)
            before, after = offsets[max(bounds[place - 1], row - reach) : row], offsets[row : bounds[place]][:reach]
            doubt = max(1, self.width / min(len(before), len(after))) ** 0.5
            moved = (np.median(after) - np.median(before)) * np.sign(excess[row - 1])
            if moved > max(self.noise * doubt, 0.75 * self.period):
                insort(bounds, row)
        self.cuts = np.array(bounds[1:-1], int) - 1

    def _fit(self) -> None:
        """Least squares with one slope and a level a stretch, without the stamps that are far off."""
        self._set_levels()
        residuals = np.abs(self._residuals())
        near = residuals <= 4 * np.quantile(residuals, 0.75) + self.period
        stretch = self._stretches()[near]
        sizes = np.bincount(stretch).clip(1)
        x, y = (v[near] - (np.bincount(stretch, v[near]) / sizes)[stretch] for v in (self.numbers, self.stamps))
        self.relative_error = 0.0
        if x @ y > 0:
            self.period = float(x @ y / (x @ x))
            # A packet's stamps are off together, so they count as about ten times fewer.
            self.relative_error = self.jitter * (10 / float(x @ x)) ** 0.5 / self.period
        self._set_levels()

    def _set_levels(self) -> None:
        offsets = self.stamps - self.period * self.numbers
        self.levels = np.array([np.median(stretch) for stretch in np.split(offsets, self.cuts + 1)])

    def _stretches(self) -> np.ndarray:
        return np.searchsorted(self.cuts, np.arange(len(self.stamps)))

    def _residuals(self) -> np.ndarray:
        return self.stamps - self.period * self.numbers - self.levels[self._stretches()]


def _burst_ends(steps: np.ndarray, stated: float | None) -> np.ndarray | None:
    """The last row of each burst, if rows arrive many at a time. Only its stamp says when it was sampled."""
    usual, least = max(float(np.median(steps)), 0), 0.0
    waits = np.sort(steps[(steps > 0) & (steps <= BURST_SECONDS)])
    if len(waits):
        # Stamps tick on within a burst too. The wait between bursts is the step in which most of the time passes.
        wait = waits[np.searchsorted(waits.cumsum(), waits.sum() / 2)]
        least = wait / 4 if wait > 8 * waits.sum() / len(steps) else 0
    ends = np.flatnonzero(steps > max(3 * usual, least))
    if len(ends) < 4:
        return None
    pause = np.median(steps[ends])
    waiting, within = steps[ends].clip(max=3 * pause).sum(), np.delete(steps, ends).clip(-pause)
    share = waiting / (waiting + max(within.sum(), 0))
    # Longer pauses between evenly stamped stretches are the gaps between trials.
    is_faster = within.mean() * stated < 0.6 if stated else (within == 0).mean() > 0.1
    is_bursts = share > 0.5 and pause <= BURST_SECONDS and (pause <= BREAK_SECONDS or share > 0.9 or is_faster)
    return ends if is_bursts or not usual else None


def _skips_often(steps: np.ndarray) -> bool:
    """Whether steps are often too long and never too short, and not in the steady pattern that rounding gives."""
    usual = np.median(steps[steps > 0])
    small = steps[(steps >= 0) & (steps <= max(BREAK_SECONDS, BREAK_STEPS * usual))]
    jitters = (steps < 0.6 * usual) & (steps > -BREAK_SECONDS)
    if (small > 1.5 * usual).mean() <= 0.01 or jitters.mean() > 0.003:
        return False
    pieces = np.array_split(small, len(small) // 256 + 1)
    return bool(np.median([np.abs(np.cumsum(piece - small.mean())).max() for piece in pieces]) > 1.5 * usual)


def _uneven_clock(steps: np.ndarray, stated: float | None = None) -> Clock:
    """Takes the stamps at their word, for rows that are not evenly spaced."""
    usual = np.median(steps[steps > 0])
    broken = (steps < 0) | (steps > max(BREAK_SECONDS, BREAK_STEPS * usual))
    single = steps[np.abs(steps / usual - 1) < 0.5]
    sfreq = stated or _rounded(1 / (single.mean() if len(single) else usual))
    times = np.concatenate([[0], np.where(steps < 0, 1 / sfreq, steps).cumsum()])
    breaks = [(times[row] + 1 / sfreq, times[row + 1]) for row in np.flatnonzero(broken)]
    doubt = f"Time stamps are uneven, so the signals were interpolated to {sfreq:g} Hz"
    return Clock(times, sfreq, breaks, (doubt,), times)


def _rounded(rate: float, relative_error: float = 0, nominal: Sequence[float] = ()) -> float:
    """The rate that the device was set to. Its crystal and the computer's differ a little."""
    for rates, tolerance in ((nominal, 0.07), (USUAL_RATES, min(4 * relative_error, 0.01))):
        if rates and abs((closest := min(rates, key=lambda known: abs(known - rate))) / rate - 1) <= tolerance:
            return float(closest)
    for whole in (*USUAL_RATES, round(rate)):
        if abs(rate - whole) < (2e-3 * rate if whole < 1000 or whole == round(rate) else 0.9):
            return float(whole)
    return float(f"{rate:.5g}")
