"""Canonical correlation with the flicker rates and their harmonics, at rates found in the training spectra."""

import torch
from pydantic import Field
from torch import Tensor
from torch.nn import functional

from autotransfer.features.base import Signal, encoders
from autotransfer.features.dense_head import FixedFeatures
from autotransfer.features.fourier import band_bins, band_covariance, bin_power, coefficients, smoothed_bins
from autotransfer.features.whitening import at_unit_power, strongest_filters, whiten, whitened_power
from autotransfer.trials.sampling import evenly_spaced

MAX_CHANNELS = 8
HIGHEST_HZ = 100
# How far from a rate the response is sought, and how far the background reaches.
PEAK_HZ, BACKGROUND_HZ = 0.3, 4.0
MIN_BACKGROUND_BINS = 6
# Of the flattened spectrum, so that a dead channel stays silent.
SILENCE = 0.01
RATE_TRIALS = 512
SHORTEST_SECONDS, LONGEST_SECONDS, LOWEST_SFREQ = 0.4, 20, 60


class FlickerBins(FixedFeatures):
    """Starts from `bins` Fourier coefficients after the `first`, flattened over `background` bins."""

    first: int
    bins: int
    background: int

    def feature_key(self) -> None:
        return None

    def features(self, x: Tensor) -> Tensor:
        return flattened(coefficients(at_unit_power(x))[:, :, self.first : self.first + self.bins], self.background)

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        return features


@encoders.register("flicker")
class Flicker(FlickerBins):
    """How far the signal at each of `rates` frequencies stands out from the frequencies around it.

    With P the covariance at a frequency and N that of its neighbours, the eigenvalues of N⁻¹P are what canonical
    correlation with a sinusoid measures, as ρ² / (1 − ρ²), but against the local background in place of the whole
    spectrum. The features are the logarithms of the largest one, of their sum, and of each channel's share.

    The frequencies are learnt: for each class, the one at which it most exceeds the other classes, then twice that,
    then its next peaks. Dense montages are first mixed down to eight signals.
    """

    class Options(FixedFeatures.Options):
        rates: int = Field(12, ge=1)

    uses_labels = True
    spatial: Tensor
    chosen: Tensor

    def __init__(self, signal: Signal, options: Options) -> None:
        mixed = min(signal.channels, MAX_CHANNELS)
        super().__init__(signal, options, options.rates * (mixed + 2))
        self.resolution = signal.sfreq / signal.samples
        self.first, self.bins = flicker_bins(signal)
        self.peak = int(PEAK_HZ / self.resolution)
        self.background = max(self.peak + MIN_BACKGROUND_BINS, round(BACKGROUND_HZ / self.resolution))
        self.register_buffer("spatial", torch.eye(mixed, signal.channels))
        self.register_buffer("chosen", torch.linspace(0, self.bins - 1, options.rates).long())

    @property
    def frequencies(self) -> Tensor:
        """The learnt frequencies, in Hz."""
        return (self.first + self.chosen + 1) * self.resolution

    def suits(self, classes: int) -> bool:
        return classes > 1 and could_flicker(self.signal)

    def fit_features(self, features: Tensor, label: Tensor) -> None:
        rows = evenly_spaced(len(features), RATE_TRIALS)
        features, label = features[rows], label[rows].unique(return_inverse=True)[1]
        covariance = band_covariance(features)
        power = whitened_power(features, covariance).sum(1).add(1e-3).log()
        members = functional.one_hot(label).T.to(features)
        means = members @ power / members.sum(1, keepdim=True)
        self.chosen.copy_(self._peaks(means - means.mean(0)))
        if len(self.spatial) < self.signal.channels:
            at_rates = band_covariance(features[:, :, self.chosen]).mean(0)
            self.spatial.copy_(strongest_filters(at_rates, covariance.mean(0))[: len(self.spatial)])

    def _peaks(self, excess: Tensor) -> Tensor:
        """excess: (classes, bins). The classes take turns, the clearest first."""
        excess = excess[excess.amax(1).argsort(descending=True, stable=True)]
        chosen: list[int] = []
        for turn in range(len(self.chosen)):
            best = int(excess[turn % len(excess)].argmax())
            if len(excess) <= turn < 2 * len(excess):
                harmonic = 2 * chosen[turn - len(excess)] + self.first + 1
                best = harmonic if harmonic < self.bins and harmonic not in chosen else best
            chosen.append(best)
            excess[:, max(0, best - self.peak) : best + self.peak + 1] = -torch.inf
        return torch.tensor(chosen)

    def feature_vector(self, features: Tensor) -> Tensor:
        by_bin = (self.spatial @ features.flatten(2)).view(len(features), -1, self.bins, 2).permute(0, 2, 3, 1)
        by_bin = functional.pad(by_bin, (0, 0, 0, 0, self.background, self.background))
        offsets = torch.arange(-self.background, self.background + 1, device=features.device)

        def around(offsets: Tensor) -> Tensor:
            """(trials × rates, channels, 2 × offsets)"""
            return by_bin[:, self.chosen[:, None] + self.background + offsets].flatten(2, 3).flatten(0, 1).mT

        peak, noise = around(offsets[offsets.abs() <= self.peak]), around(offsets[offsets.abs() > self.peak + 1])
        background = noise @ noise.mT / noise.shape[-1]
        white = whiten(peak, background)
        # Both products have the same eigenvalues, so take the smaller.
        ratio = (white.mT @ white if white.shape[2] <= white.shape[1] else white @ white.mT) / white.shape[-1]
        channels = peak.square().mean(-1) / (noise.square().mean(-1) + SILENCE)
        total = ratio.diagonal(dim1=1, dim2=2).sum(1, keepdim=True)
        largest = torch.linalg.eigvalsh(ratio)[:, -1:] if ratio.shape[1] > 1 else total
        return (torch.cat([largest, total, channels], 1) + 1e-3).log().view(len(features), -1)


def could_flicker(signal: Signal) -> bool:
    """Whether the window resolves flicker rates, and is not longer than anyone stares at a light."""
    is_wide = flicker_bins(signal)[1] > 2 * MIN_BACKGROUND_BINS and signal.sfreq >= LOWEST_SFREQ
    return is_wide and SHORTEST_SECONDS <= signal.samples / signal.sfreq <= LONGEST_SECONDS


def flicker_bins(signal: Signal) -> tuple[int, int]:
    """The first of the `coefficients` in which a response is sought, and their number."""
    inside = band_bins(signal)
    return inside.start, max(1, min(inside.stop, int(HIGHEST_HZ / (signal.sfreq / signal.samples))) - inside.start)


def flattened(spectrum: Tensor, reach: int) -> Tensor:
    """(trials, channels, bins, 2), divided by its mean size within `reach` bins."""
    power = bin_power(spectrum).mean(1, keepdim=True)
    return spectrum * (smoothed_bins(power, reach) + 1e-3).rsqrt()[..., None]
