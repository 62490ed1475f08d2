"""Measure how people differ in a trained network's latent, so that it can adapt as an exact head does."""

import numpy as np
import torch
from torch import Tensor

from autotransfer.candidates.heads.inner_folds import fit_temperatures
from autotransfer.candidates.heads.moments import Moments, Sums
from autotransfer.candidates.networks.inputs import Inputs
from autotransfer.models.population import Prior
from autotransfer.trials.dataset import Dataset

# Of the latent's mean variance. A network separates its training trials better than it will a new person's.
RIDGE = 0.3
UNTESTED_TEMPERATURE = 0.5
MAX_LATENT = 2048


def attach_population(data: Dataset, inputs: Inputs, rows: np.ndarray, z: Tensor, unseen: np.ndarray) -> None:
    """Set the network's `population` from the latents `z` of training `rows`. `unseen` rows set its temperature."""
    if z.shape[1] > MAX_LATENT:
        return
    z = z.cpu().float()
    moments = Moments.of(Sums.of(z, data.target[rows], data.subject[rows], len(data.classes)))
    population = moments.population(RIDGE * float(z.var(0, correction=0).mean()) + 1e-9, 1.0)
    temperature = torch.tensor(UNTESTED_TEMPERATURE)
    if len(np.unique(data.target[unseen])) > 1:
        prior, logits = Prior.of([population], [1.0]), []
        coordinates = inputs.latents(torch.from_numpy(unseen)).cpu() @ population.basis
        people = [torch.from_numpy(data.subject[unseen] == person) for person in np.unique(data.subject[unseen])]
        label = torch.from_numpy(data.target[unseen])
        for own in people:
            counts = torch.bincount(label[own], minlength=len(data.classes)).float()
            logits.append(prior.shifted(counts, coordinates[own].sum(0)).logits(coordinates[own]))
        fitted = fit_temperatures(torch.cat(logits)[None], torch.cat([label[own] for own in people]))[0][0]
        temperature = fitted.nan_to_num(UNTESTED_TEMPERATURE).clamp(0.05, 2)
    inputs.network.population = population._replace(temperature=temperature)
