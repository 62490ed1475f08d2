"""A stream's time stamps: which samples were lost, and where in the signal a marker belongs."""

import math
from collections import deque

import numpy as np

from autotransfer.live.stream import Gap, Notify, Piece
from autotransfer.reading.readers.common.clock import Clock, fit_clock

# Stamps are kept for this long. In a stream whose stamps jitter, only a longer jump than `SURE_GAP` is a loss.
KEPT_SECONDS, SURE_GAP = 40, 0.1
# In sample periods: the jitter up to which a single lost sample shows, and the least that is allowed for.
STEADY, ROUNDING = 0.25, 0.02
# A larger step, in seconds, is a change of the clock, and says nothing of the jitter.
LARGEST_JITTER = 0.25
LEAD_SECONDS = 3
RATE_SECONDS, RATE_TOLERANCE = 10, 0.05
# The line through jittery stamps is fitted anew after this many seconds, and to no fewer stamps than this.
REFIT_SECONDS, FEWEST_FITTED = 2, 32
LOST = "samples were lost"


class Timeline:
    """Numbers a stream's samples, those that were lost included, and remembers when the newest were taken."""

    def __init__(self, sfreq: float, name: str, notify: Notify) -> None:
        self.count = 0
        self._sfreq, self._name, self._notify = sfreq, name, notify
        self._stamps, self._indices = np.empty(0), np.empty(0, np.int64)
        self._jitters: deque[tuple[int, float]] = deque()
        self._lead, self._lead_at = 0.0, 0
        self._follows = False
        self._rate_doubted = False
        self._line: Clock | None = None

    @property
    def newest(self) -> float:
        """The last sample's stamp."""
        return float(self._stamps[-1]) if len(self._stamps) else -math.inf

    def pieces(self, samples: np.ndarray, stamps: np.ndarray) -> list[Piece]:
        """`samples`, (channels, samples), with a `Gap` wherever their stamps show a loss."""
        previous = self.newest if self._follows else stamps[0] - 1 / self._sfreq
        excess = np.diff(stamps, prepend=previous) * self._sfreq - 1
        pieces: list[Piece] = []
        begin = 0
        for index in np.flatnonzero((np.abs(excess) > ROUNDING) & (np.abs(excess) < 2**40)):
            if self._is_loss(float(excess[index]), self.count + int(index) - begin):
                self._remember(stamps[begin:index])
                pieces += [samples[:, begin:index], self._gap(round(excess[index]), LOST)]
                begin = int(index)
        self._remember(stamps[begin:])
        self._follows = True
        self._check_rate()
        return [*pieces, samples[:, begin:]]

    def resumed(self, stamp: float, away: float, cause: str) -> Gap:
        """The gap before a new connection's first `stamp`, after `away` seconds. Its clock may have started anew."""
        seconds = stamp - self.newest
        if not 0 < seconds < away + KEPT_SECONDS:
            seconds, self._stamps, self._indices = away, self._stamps[:0], self._indices[:0]
        self._follows = False
        return self._gap(max(0, round(seconds * self._sfreq) - 1) if self.count else 0, cause)

    def onset(self, stamp: float) -> float:
        """The seconds from the first sample to this stamp. As in a file, the signal's stamps lose their jitter."""
        if self._line is None or self._is_stale(self._line.times):
            self._line = Clock(self._indices / self._sfreq, self._sfreq, stamps=self._smoothed())
        return float(self._line.place(np.array(stamp)))

    def stamp(self, sample: int) -> float:
        """When a recent sample was taken."""
        return float(self._stamps[min(int(np.searchsorted(self._indices, sample)), len(self._stamps) - 1)])

    def _is_stale(self, fitted: np.ndarray) -> bool:
        return bool(self.count / self._sfreq - fitted[-1] > min(REFIT_SECONDS, (fitted[-1] - fitted[0]) / 8))

    def _smoothed(self) -> np.ndarray:
        if not self._jitters or len(self._stamps) < FEWEST_FITTED or self.newest <= self._stamps[0]:
            return self._stamps
        fitted = fit_clock(self._stamps, self._sfreq).stamps
        return self._stamps if fitted is None else fitted + self._stamps[0]

    def _is_loss(self, excess: float, index: int) -> bool:
        """Whether a sample that is `excess` periods late follows a loss. If not, that is jitter, and is remembered."""
        while self._jitters and self._jitters[0][0] < index - KEPT_SECONDS * self._sfreq:
            self._jitters.popleft()
        jitter = self._jitters[0][1] if self._jitters else 0
        is_whole = jitter < STEADY and abs(excess - round(excess)) <= max(ROUNDING, 2 * jitter)
        # Samples that are stamped on arrival, in bursts, run ahead of their rate. The next burst evens that out.
        lead = self._lead * math.exp((self._lead_at - index) / (LEAD_SECONDS * self._sfreq))
        self._lead, self._lead_at = min(max(lead - excess, 0), self._sfreq), index
        is_loss = excess > 0.5 and (is_whole or excess - lead > max(SURE_GAP * self._sfreq, 3 * jitter))
        if not is_loss and abs(excess) < LARGEST_JITTER * self._sfreq:
            while self._jitters and self._jitters[-1][1] <= abs(excess):  # so the first is always the largest
                self._jitters.pop()
            self._jitters.append((index, abs(excess)))
        return is_loss

    def _gap(self, samples: int, cause: str) -> Gap:
        self.count, self._line = self.count + samples, None
        return Gap(samples, cause)

    def _remember(self, stamps: np.ndarray) -> None:
        kept = math.ceil(KEPT_SECONDS * self._sfreq)
        self._stamps = np.concatenate([self._stamps, stamps])[-kept:]
        self._indices = np.concatenate([self._indices, self.count + np.arange(len(stamps))])[-kept:]
        self.count += len(stamps)

    def _check_rate(self) -> None:
        seconds = self.newest - self._stamps[0]
        if seconds > RATE_SECONDS and not self._rate_doubted:
            rate = (self._indices[-1] - self._indices[0]) / seconds
            if abs(rate / self._sfreq - 1) > RATE_TOLERANCE:
                self._rate_doubted = True
                self._notify(
                    f"{self._name} declares {self._sfreq:g} Hz, but its time stamps give {rate:.4g} Hz. It is decoded "
                    "at the declared rate, so every frequency may be off. Check the program that sends it."
                )
