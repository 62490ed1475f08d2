"""Describe trials on a grid of channels, times and frequencies, by their power and their phase-locked wave."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from autotransfer.trials.bands import Band, limited

# A frame lasts this long, but no less and no more than these shares of a trial.
FRAME_SECONDS, SHORTEST_SHARE, LONGEST_SHARE = 0.5, 1 / 8, 1 / 5
FEWEST_SAMPLES = 8
# The lowest frequencies are a band each. Above them the bands widen, and only their power counts.
NARROW_BANDS, WIDE_BANDS = 24, 8
# As a share of the mean power, so that a band which was filtered out stays silent.
SILENCE = 1e-5
# A band counts in full if the whole trial's spectrum shows at least this share of the power that its frames show.
GENUINE = 0.25


@dataclass(frozen=True)
class Grid:
    """Frames that overlap by about half. `start` is the time of a trial's first sample, in seconds after its event."""

    samples: int
    sfreq: float
    start: float = 0.0
    band: Band | None = None
    """The frequencies that the model may use."""

    @cached_property
    def length(self) -> int:
        """A frame's, in samples."""
        wanted = np.clip(FRAME_SECONDS * self.sfreq, SHORTEST_SHARE * self.samples, LONGEST_SHARE * self.samples)
        return min(self.samples, max(FEWEST_SAMPLES, round(float(wanted))))

    @cached_property
    def firsts(self) -> np.ndarray:
        """Each frame's first sample."""
        frames = 1 + round(2 * (self.samples - self.length) / self.length)
        return np.linspace(0, self.samples - self.length, frames).round().astype(int)

    @cached_property
    def edges(self) -> np.ndarray:
        """Each band's first Fourier bin, and the end of the last."""
        bins = self.length // 2 + 1
        if bins <= NARROW_BANDS:
            return np.arange(bins + 1)
        return np.union1d(np.arange(NARROW_BANDS), np.geomspace(NARROW_BANDS, bins, WIDE_BANDS + 1).round().astype(int))

    @property
    def times(self) -> np.ndarray:
        """The frames' centres, in seconds."""
        return self.start + (self.firsts + self.length / 2) / self.sfreq

    @property
    def frequencies(self) -> np.ndarray:
        """The bands' centres, in Hz."""
        return (self.edges[:-1] + self.edges[1:] - 1) / 2 * self.sfreq / self.length

    @property
    def before_event(self) -> np.ndarray:
        """Which frames lie before the event, but for the quarter in which they fade out."""
        return self.times + self.length / self.sfreq / 4 <= 0

    def seen(self, X: np.ndarray) -> np.ndarray:
        """The trials without what lies outside the band, as the model sees them."""
        return limited(X, self.sfreq, self.band)

    def describe(self, X: np.ndarray) -> np.ndarray:
        """(trials, 3, channels, frames, bands): the log power, and the cosine and sine parts of the wave.

        The wave at 0 Hz is the frame's level, against that before the event or else against the trial's median.
        """
        X = X - X.mean(2, keepdims=True)
        size = float(X.std(dtype=np.float64)) or 1.0
        X /= size  # so that no unit makes the powers too small for single precision
        frames = X[:, :, self.firsts[:, None] + np.arange(self.length)]
        taper = _taper(self.length)
        level = frames @ (taper / taper.sum())
        frames -= level[..., None]
        frames *= taper
        spectrum = fft.rfft(frames)
        usual = level[..., self.before_event] if self.before_event.any() else level
        spectrum[..., 0] = (level - np.median(usual, axis=2, keepdims=True)) * taper.sum()

        power = spectrum.real**2 + spectrum.imag**2
        if len(self.edges) - 1 < power.shape[-1]:
            power = np.add.reduceat(power, self.edges[:-1], axis=-1)
        described = np.zeros((len(X), 3, *power.shape[1:]), np.float32)
        np.log(power + (SILENCE * np.median(power.mean((2, 3))) + 1e-30), out=described[:, 0])
        described[:, 0] += 2 * math.log(size)
        described[:, 1, ..., :NARROW_BANDS] = spectrum.real[..., :NARROW_BANDS]
        described[:, 2, ..., :NARROW_BANDS] = spectrum.imag[..., :NARROW_BANDS]
        return described

    def genuine(self, X: np.ndarray, described: np.ndarray) -> np.ndarray:
        """(bands,): 1, or near 0 for a band that was filtered out and holds only what short frames leak into it."""
        whole = np.abs(fft.rfft((X - X.mean(2, keepdims=True, dtype=float)) * _taper(self.samples))) ** 2
        frame_bin = (np.arange(whole.shape[2]) * self.length / self.samples).round()
        band = np.searchsorted(self.edges, frame_bin, "right").clip(1, len(self.edges) - 1) - 1
        by_band = whole.mean(1) @ (band[:, None] == np.arange(len(self.edges) - 1)) * (self.length / self.samples) ** 2
        framed = np.exp(described[:, 0], dtype=float).mean((1, 2))
        # A frame resolves frequencies only to within a bin.
        (low, high), width = self.band or (0, np.inf), self.sfreq / self.length
        inside = ((self.edges[1:] - 0.5) * width > low) & ((self.edges[:-1] - 0.5) * width < high)
        return (np.median(by_band / framed, axis=0) / GENUINE).clip(max=1) * inside


def _taper(length: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(length, dtype=np.float32) + 0.5) / length) ** 2
