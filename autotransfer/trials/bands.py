"""The band of frequencies that a model may use: finding it, and removing all that lies outside it.

A filter only makes the rest quieter, which a logarithm or a whitening undoes. So every decoder first projects a trial
onto the Slepian sequences that lie wholly inside the band (Slepian 1978). A projection cannot be undone, and unlike a
mask of Fourier bins it lets nothing leak in through the window's edges.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from autotransfer.trials.sampling import evenly_spaced

if TYPE_CHECKING:
    from autotransfer.trials.trials import Trials

Band = tuple[float, float]

# A window cannot tell frequencies apart that are closer than a few cycles a window. The limit starts this many
# cycles outside the band, and a sequence is kept if less than `LEAK` of its power lies beyond.
GUARD_CYCLES, LEAK = 2.5, 1e-6
# More than the number of sequences that lie partly inside the band, which grows with the logarithm of the samples.
BORDER_SEQUENCES = 112

SPECTRUM_TRIALS, SPECTRUM_VALUES = 128, 2**21
# A spectrum that falls this far within an octave, and stays down, was filtered. Nature's fall by 20 dB or less.
CLIFF_DB = 30.0
# A filter starts where the spectrum falls faster than this, in dB an octave, and its edge lies `EDGE_DB` lower.
KNEE_SLOPE, EDGE_DB = 15.0, 4.0
# Anything narrower than this many bins is a line, such as mains hum, and not a band.
LINE_BINS = 11
# The spectrum narrows the user's band only by more than this factor, since it also shows the user's own filter.
NARROWER = 1.25


@dataclass(frozen=True)
class Limit:
    """The projection of a window, as a convolution with the gains `response` plus the low-rank term `left @ right`.

    That form (Karnik et al. 2019) needs no samples × samples matrix, so it serves windows of any length.
    """

    response: np.ndarray
    left: np.ndarray
    right: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """x: (..., samples)"""
        return np.asarray(_convolved(x, self.response) + x @ self.left @ self.right, x.dtype)

    @cached_property
    def matrix(self) -> np.ndarray:
        """(samples, samples), in single precision: `x @ matrix` is the limited x."""
        return self(np.eye(len(self.left))).astype(np.float32)


@lru_cache(16)
def band_limit(samples: int, sfreq: float, band: Band | None) -> Limit | None:
    """The limit of such windows to `band`, or None if they can resolve nothing outside it."""
    if band is None:
        return None
    low, high = band[0] / sfreq - GUARD_CYCLES / samples, band[1] / sfreq + GUARD_CYCLES / samples
    if low <= 0 and high >= 0.5:
        return None
    low, high = max(low, 0), min(high, 0.5)
    lag = np.r_[:samples, -samples:0]
    response = np.fft.rfft(2 * high * np.sinc(2 * high * lag) - 2 * low * np.sinc(2 * low * lag)).real

    # The ideal filter C keeps a sequence inside the band and removes one outside, so C − C² spans those between.
    passed = _convolved(np.random.default_rng(0).normal(size=(min(samples, BORDER_SEQUENCES), samples)), response)
    span = _basis(passed - _convolved(passed, response), 1e-9)
    # The faintest of them come as blends of a sequence that is nearly inside and one nearly outside, which C parts.
    span = _basis(np.vstack([span, _convolved(span, response)]), 1e-5)
    inside, rotation = np.linalg.eigh(_convolved(span, response) @ span.T)
    left = span.T @ rotation
    right = ((inside > 1 - LEAK) - inside)[:, None] * left.T

    # The level may dwarf the signal, so it goes around the projection: kept whole, or removed whole.
    taper = np.kaiser(samples, 9)
    level = (low == 0) - _convolved(np.ones(samples), response) - left.sum(0) @ right
    return Limit(response, np.column_stack([left, taper / taper.sum()]), np.vstack([right, level]))


def limited(X: np.ndarray, sfreq: float, band: Band | None) -> np.ndarray:
    """Trials (..., samples) without what lies outside `band`, as a decoder sees them."""
    limit = band_limit(X.shape[-1], sfreq, band)
    return limit(X) if limit else X


def usable_band(trials: "Trials", sfreq: float) -> tuple[Band, list[str]]:
    """The band that a model of these trials may use, and the sentence to say if their spectrum set it.

    It is the band that they were read with, or all that the rate holds. Ready-cut trials may have been filtered before.
    """
    given = trials.recipe.get("band")
    low, high = given or (0.0, sfreq / 2)
    is_cut_here = "window" in trials.recipe and "given_shape" not in trials.recipe
    if is_cut_here or (given and (low, high) == (0, sfreq / 2)):
        return (low, high), []
    count = min(SPECTRUM_TRIALS, max(8, SPECTRUM_VALUES // (trials.X.shape[1] * trials.X.shape[2])))
    found = filtered_band(trials.X[evenly_spaced(len(trials), count)], sfreq)
    margin = NARROWER if given else 1
    band = found[0] if found[0] > margin * low else low, found[1] if margin * found[1] < high else high
    if band == (low, high) or band[0] >= band[1] or not band_limit(trials.X.shape[2], sfreq, band):
        return (low, high), []
    return band, [
        f"The spectrum of {trials.source} shows that it was filtered to about {band[0]:g}–{band[1]:g} Hz"
        f"{'' if trials.sfreq else ' at the assumed rate'}, so the model uses nothing outside that band. "
        f"To use all that is left, pass --band 0 {sfreq / 2:g}."
    ]


def filtered_band(X: np.ndarray, sfreq: float) -> Band:
    """The band that trials (trials, channels, samples) were filtered to: from 0, or up to half the rate, if not.

    Nearly all channels must show an edge, so one smooth sensor does not limit the others.
    """
    samples, taper = X.shape[2], np.kaiser(X.shape[2], 7)
    X = X.astype(np.float64)
    # Below two cycles a window, the level hides the spectrum.
    power = np.abs(np.fft.rfft((X - (X @ taper / taper.sum())[..., None]) * taper)[..., 2:]) ** 2
    alive = np.ptp(X, axis=2) > 0
    if power.shape[2] < 2 * LINE_BINS or not alive.any():
        return 0.0, sfreq / 2
    typical = np.stack([np.median(power[rows, channel], 0) for channel, rows in enumerate(alive.T) if rows.any()])
    padded = np.pad(typical, ((0, 0), (LINE_BINS // 2,) * 2), "edge")
    levels = 10 * np.log10(np.median(np.lib.stride_tricks.sliding_window_view(padded, LINE_BINS, 1), 2) + 1e-300)
    octave = np.log2((2 + np.arange(levels.shape[1])) * sfreq / samples)
    low = np.quantile([2 ** -_edge(level[::-1], -octave[::-1]) for level in levels], 0.2, method="lower")
    high = np.quantile([2 ** _edge(level, octave) for level in levels], 0.8, method="higher")
    low, high = float(f"{low:.2g}"), min(float(f"{high:.2g}"), sfreq / 2)
    return (low, high) if (high - low) * samples / sfreq >= LINE_BINS else (0.0, sfreq / 2)


def _edge(level: np.ndarray, octave: np.ndarray) -> float:
    """The octave at which a filter makes the spectrum `level` (dB) fall for good, or infinity."""
    beyond = np.maximum.accumulate(level[::-1])[::-1]
    cliffs = np.flatnonzero(beyond - beyond[(np.searchsorted(octave, octave + 1, "right") - 1)] >= CLIFF_DB)
    if not len(cliffs):
        return np.inf
    start = cliffs[0]
    stop = start + int(np.argmax(beyond[start:] <= beyond[start] - CLIFF_DB))
    knee = start + int(np.argmax((level + KNEE_SLOPE * octave)[start:stop]))
    return float(octave[knee + int(np.argmax(level[knee:] <= level[knee] - EDGE_DB))])


def _basis(rows: np.ndarray, least: float) -> np.ndarray:
    _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
    return basis[sizes > least]


def _convolved(x: np.ndarray, response: np.ndarray) -> np.ndarray:
    samples = x.shape[-1]
    return np.fft.irfft(np.fft.rfft(x, 2 * samples) * response)[..., :samples]
