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
    FlickerBins,
    could_flicker,
    flicker_bins,
)
from autotransfer.features.fourier import band_covariance, bin_power, coefficients
from autotransfer.features.whitening import strongest_filters, whiten, whitened_power

HARMONICS = 3
# A rate is found to this fraction of a Fourier bin, in the strongest few mixtures of the channels.
STEPS_A_BIN, STRONGEST = 10, 2
RATE_TRIALS = 1024
# With fewer classes `flicker` has room for each one's rate.
FEWEST_CLASSES = 5
# The weight of the usual mixture, and the factor on the evidence, in units of its spread over the classes.
USUAL_SHARE, SHARPNESS = 0.5, 2.0


@encoders.register("harmonics")
class Harmonics(FlickerBins):
    """One value a class: its share of the evidence that the trial flickers at that class's rate.

    The evidence is canonical correlation with sinusoids at the rate and its harmonics (Lin et al. 2006), on the
    flattened spectrum. To that it adds their size in the mixture of channels that is usually best and, as far as
    training shows that the phase is locked to the trial, their likeness to the class's mean. The rates are learnt
    between the Fourier bins, so they may be closer than 1 / window.
    """

    class Options(FixedFeatures.Options):
        rates: int = Field(64, ge=1)

    uses_labels = True
    spatial: Tensor
    cycles: Tensor
    """(rates,): each class's cycles a window, and then 0."""
    references: Tensor
    """(2 × bins, rates × 2 × harmonics): the weighted sines and cosines, as `features` gives a trial."""
    templates: Tensor
    """(rates, mixtures, 2 × harmonics)"""

    def __init__(self, signal: Signal, options: Options) -> None:
        super().__init__(signal, options, options.rates)
        self.first, self.bins = flicker_bins(signal)
        self.background = max(MIN_BACKGROUND_BINS, round(BACKGROUND_HZ * signal.samples / signal.sfreq))
        self.register_buffer("spatial", torch.eye(min(signal.channels, MAX_CHANNELS), signal.channels))
        self.register_buffer("cycles", self.first + torch.linspace(1, self.bins, options.rates))
        self.register_buffer("references", self._sinusoids(torch.ones(HARMONICS)))
        self.register_buffer("templates", torch.zeros(options.rates, len(self.spatial), 2 * HARMONICS))

    @property
    def frequencies(self) -> Tensor:
        """The classes' rates, in Hz."""
        return self.cycles[self.cycles > 0] * self.signal.sfreq / self.signal.samples

    def suits(self, classes: int) -> bool:
        return classes >= FEWEST_CLASSES and could_flicker(self.signal)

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
        self._fit_templates(features, label)

    def _fit_templates(self, features: Tensor, label: Tensor) -> None:
        """The classes' mean fits, shrunk by the share of them that is noise (James and Stein 1961)."""
        fits, used = self._fits(features), int(self.cycles.count_nonzero())
        rows = torch.nonzero(label < used)[:, 0]
        own, members = fits[rows, label[rows]], functional.one_hot(label[rows], used).T.to(features)
        counts = members.sum(1)[:, None, None]
        means = (members @ own.flatten(1)).view(used, *own.shape[1:]) / counts
        noise = (own.square().mean(0) / counts).mean(0)
        locked = (1 - noise / (means.square().mean(0) + 1e-12)).clamp(min=0)
        self.templates.zero_()[:used] = locked * means / (own[:, 0].square().sum(-1).mean().sqrt() + 1e-6)

    def feature_vector(self, features: Tensor) -> Tensor:
        fits = self._fits(features)
        gram = fits.mT @ fits
        # The fourth root of the sum of the eigenvalues' fourth powers is nearly the largest, and much cheaper.
        correlation = ((gram @ gram).square().sum((2, 3)) + 1e-12) ** 0.125
        usual = (fits[:, :, 0].square().sum(-1) + 1e-6).sqrt()
        evidence = correlation + USUAL_SHARE * usual + (fits * self.templates[: fits.shape[1]]).sum((2, 3))
        evidence = evidence - evidence.mean(1, keepdim=True)
        shares = (SHARPNESS * evidence * (evidence.square().mean(1, keepdim=True) + 1e-6).rsqrt()).softmax(1)
        return functional.pad(shares, (0, self.width - shares.shape[1]))

    def _fits(self, features: Tensor) -> Tensor:
        """(trials, classes, mixtures, 2 × harmonics): how much of each sinusoid the trials hold."""
        used = int(self.cycles.count_nonzero())
        fits = self._white(features) @ self.references[:, : used * 2 * HARMONICS]
        return fits.unflatten(-1, (used, -1)).transpose(1, 2)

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
