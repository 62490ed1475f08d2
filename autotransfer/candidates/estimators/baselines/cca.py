"""Canonical correlation with sinusoids, for flicker."""

import math

import torch
from torch import Tensor

from autotransfer.features.fourier import FLOOR, bin_power, identity_like, mean_power
from autotransfer.models.decoders.baseline import Baseline, baselines
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.sampling import evenly_spaced

LOWEST_HZ, HIGHEST_HZ, STEP_HZ = 4.0, 45.0, 0.05
HARMONICS = 2
RATE_TRIALS = 32
SHRINKAGE = 1e-5


@baselines.register("cca")
class CCA(Baseline):
    """The largest canonical correlation with each class's rate and its second harmonic (Lin et al. 2006).

    Nobody tells it the rates. A class's is the one at which `RATE_TRIALS` of its trials most exceed the other classes'.
    """

    title, classes_only, most_trials, learnt = "canonical correlation", True, 2000, ("rates", "waves")
    rates: Tensor
    """(classes,), in Hz."""
    waves: Tensor
    """(samples, classes × 2 × harmonics): for each class an orthonormal basis of its sinusoids."""

    @classmethod
    def suits(cls, data: Dataset) -> bool:
        signal = data.signal
        long_enough = signal.samples >= max(signal.sfreq / 2, 2 * signal.channels + 4 * HARMONICS)
        return data.has_rate and signal.sfreq >= 50 and long_enough and signal.samples <= signal.sfreq / STEP_HZ

    def features(self, x: Tensor) -> Tensor:
        """The trial with orthonormal channels."""
        x = x - x.mean(-1, keepdim=True)
        x = x * (x.square().mean(-1, keepdim=True) + FLOOR).rsqrt()
        scatter = x @ x.mT
        ridge = SHRINKAGE * x.shape[1] * mean_power(scatter) + 1e-6
        root = torch.linalg.cholesky(scatter + ridge * identity_like(scatter))
        return torch.linalg.solve_triangular(root, x, upper=False)

    def fit_features(self, features: Tensor, label: Tensor) -> None:
        sfreq, spectra = self.signal.sfreq, []
        length = round(sfreq / STEP_HZ)
        for index in range(int(label.max()) + 1):
            rows = (label == index).nonzero()[:, 0]
            rows = rows[evenly_spaced(len(rows), RATE_TRIALS)]
            powers = [bin_power(torch.view_as_real(torch.fft.rfft(features[row], length))).sum(0) for row in rows]
            spectra.append(torch.stack(powers).mean(0))
        excess = torch.stack(spectra)
        excess = excess - excess.median(0).values
        bins = torch.arange(round(LOWEST_HZ / STEP_HZ), round(min(HIGHEST_HZ, sfreq / 2) / STEP_HZ))
        overtone = torch.nn.functional.pad(excess, (0, length))[:, 2 * bins]
        self.rates = bins[(excess[:, bins] + overtone / 2).argmax(1)] * (sfreq / length)
        time = torch.arange(self.signal.samples, dtype=torch.float64) / sfreq
        phase = 2 * math.pi * self.rates[:, None, None] * time[:, None] * torch.arange(1, HARMONICS + 1)
        waves = torch.cat([phase.sin(), phase.cos()], 2)
        self.waves = torch.linalg.qr(waves - waves.mean(1, keepdim=True)).Q.transpose(0, 1).flatten(1).float()

    def feature_vector(self, features: Tensor) -> Tensor:
        overlap = (features @ self.waves).unflatten(2, (-1, 2 * HARMONICS)).transpose(1, 2)
        return (torch.linalg.eigvalsh(overlap.mT @ overlap)[..., -1] + 1e-9).sqrt()
