"""Canonical correlation with each class's own flicker rate, for spellers with many close rates."""

import torch
from pydantic import Field
from torch import Tensor
from torch.nn import functional

from autotransfer.features.base import Signal, encoders
from autotransfer.features.dense_head import FixedFeatures
from autotransfer.features.flicker import (
    BACKGROUND_HZ,
    MAX_CHANNELS,
    MIN_BACKGROUND_BINS,
    could_flicker,
    flattened,
    flicker_bins,
    whiten,
    whitened_power,
)
from autotransfer.features.fourier import band_covariance, bin_power, coefficients
from autotransfer.features.spatial_filters import strongest_filters
from autotransfer.features.whitening import at_unit_power

HARMONICS = 3
# A rate is found to this fraction of a Fourier bin, in the strongest few mixtures of the channels.
STEPS_A_BIN, STRONGEST = 16, 2
RATE_TRIALS = 1024
# With fewer classes `flicker` has room for each one's rate.
FEWEST_CLASSES = 5


@encoders.register("harmonics")
class Harmonics(FixedFeatures):
    """Two values a class: how well sinusoids at its rate and its harmonics fit the trial, and its usual mixture.

    The first is canonical correlation (Lin et al. 2006) on the flattened spectrum, with each harmonic weighted by its
    strength in training. The rates are learnt between the Fourier bins, so they may be closer than 1 / window.
    """

    class Options(FixedFeatures.Options):
        rates: int = Field(64, ge=1)

    uses_labels = True
    spatial: Tensor
    cycles: Tensor
    """(rates,): each class's cycles a window, and then 0."""
    references: Tensor
    """(2 × bins, rates × 2 × harmonics): the weighted sines and cosines, as `features` gives a trial."""

    def __init__(self, signal: Signal, options: Options) -> None:
        super().__init__(signal, options, 2 * options.rates)
        self.first, self.bins = flicker_bins(signal)
        self.background = max(MIN_BACKGROUND_BINS, round(BACKGROUND_HZ * signal.samples / signal.sfreq))
        self.register_buffer("spatial", torch.eye(min(signal.channels, MAX_CHANNELS), signal.channels))
        self.register_buffer("cycles", self.first + torch.linspace(1, self.bins, options.rates))
        self.register_buffer("references", self._sinusoids(torch.ones(HARMONICS)))

    @property
    def frequencies(self) -> Tensor:
        """The classes' rates, in Hz."""
        return self.cycles[self.cycles > 0] * self.signal.sfreq / self.signal.samples

    def suits(self, classes: int) -> bool:
        return classes >= FEWEST_CLASSES and could_flicker(self.signal)

    def feature_key(self) -> None:
        return None

    def features(self, x: Tensor) -> Tensor:
        return flattened(coefficients(at_unit_power(x))[:, :, self.first : self.first + self.bins], self.background)

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        return features

    def fit_features(self, features: Tensor, label: Tensor) -> None:
        rows = torch.randperm(len(features), generator=torch.Generator().manual_seed(0))[:RATE_TRIALS]
        features, label = features[rows], label[rows].unique(return_inverse=True)[1]
        members = functional.normalize(functional.one_hot(label).T.to(features), p=1)

        def excess(power: Tensor) -> Tensor:
            return members @ power - (members @ power).mean(0)

        covariance = band_covariance(features)
        peaks = excess(whitened_power(features, covariance).sum(1)).argmax(1)
        at_own_rate = features[torch.arange(len(label)), :, peaks[label]]
        filters = strongest_filters((at_own_rate @ at_own_rate.mT).mean(0), covariance.mean(0))
        self.spatial.copy_(filters[: len(self.spatial)])

        strongest = self._white(features)[:, :STRONGEST].unflatten(-1, (-1, 2)).contiguous()
        wave = torch.fft.irfft(functional.pad(torch.view_as_complex(strongest), (self.first + 1, 1)))
        fine = excess(bin_power(torch.view_as_real(torch.fft.rfft(wave, STEPS_A_BIN * wave.shape[-1]))).sum(1))
        steps = fine.shape[1]
        fine = functional.pad(fine, (0, HARMONICS * steps))
        by_harmonic = torch.stack([fine[:, : order * steps : order] for order in range(1, HARMONICS + 1)], -1)
        # The harmonics count half, or half a rate would do as well as the rate itself.
        best = (by_harmonic.sum(-1) + by_harmonic[..., 0])[:, 1:].argmax(1)[: len(self.cycles)] + 1
        self.cycles.zero_()[: len(best)] = best / STEPS_A_BIN
        strength = by_harmonic[torch.arange(len(best)), best].mean(0).clamp(min=0)
        self.references.copy_(self._sinusoids((strength / (strength.max() + 1e-12)) ** 0.5))

    def feature_vector(self, features: Tensor) -> Tensor:
        used = int(self.cycles.count_nonzero())
        # (trials, rates, mixtures, 2 × harmonics)
        fit = (
            (self._white(features) @ self.references[:, : used * 2 * HARMONICS])
            .unflatten(-1, (used, -1))
            .transpose(1, 2)
        )
        gram = fit.mT @ fit
        # The fourth root of the sum of the eigenvalues' fourth powers is nearly the largest, and much cheaper.
        largest = ((gram @ gram).square().sum((2, 3)) + 1e-12) ** 0.25
        both = torch.stack([largest, fit[:, :, 0].square().sum(-1)], -1).add(1e-3).sqrt()
        both = both - both.mean(1, keepdim=True)
        return functional.pad(both.flatten(1), (0, self.width - 2 * used))

    def _white(self, features: Tensor) -> Tensor:
        """(trials, mixtures, 2 × bins): each mixture less what the stronger ones explain, at unit power."""
        mixed = self.spatial @ features.flatten(2)
        return whiten(mixed, mixed @ mixed.mT / self.bins)

    def _sinusoids(self, weights: Tensor) -> Tensor:
        samples, device = self.signal.samples, self.cycles.device
        cycles = self.cycles[:, None] * torch.arange(1, HARMONICS + 1, device=device)
        phase = 2 * torch.pi * cycles[..., None] * torch.arange(samples, device=device) / samples
        waves = (
            torch.stack([phase.cos(), phase.sin()], 2) * (weights.to(device) * (cycles < samples / 2))[..., None, None]
        )
        spectrum = coefficients(waves.flatten(1, 2))[:, :, self.first : self.first + self.bins]
        return spectrum.flatten(2).flatten(0, 1).T.contiguous() * (2 / samples**0.5)
