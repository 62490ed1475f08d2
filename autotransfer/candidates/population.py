"""Measure how people differ in any decoder's latent, so that it can adapt as an exact head does."""

import numpy as np
import torch
from torch import Tensor

from autotransfer.candidates.heads.inner_folds import fit_temperatures
from autotransfer.candidates.heads.moments import Moments, Sums
from autotransfer.models.population import Population, Prior
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.tasks import rows_by_name

# Of the latent's mean variance. A decoder separates its training trials better than it will a new person's.
RIDGE = 0.3
UNTESTED_TEMPERATURE = 0.5
MAX_LATENT = 2048


def population_of(
    data: Dataset, rows: np.ndarray, z: Tensor, unseen: tuple[np.ndarray, Tensor] | None = None
) -> Population | None:
    """From the latents `z` of training `rows`. The rows and latents of `unseen` people set its temperature.

    There is none for continuous values, or for a very wide latent.
    """
    if z.shape[1] > MAX_LATENT or not data.task.has_classes:
        return None
    z = z.cpu().float()
    moments = Moments.of(Sums.of(z, data.target[rows], data.subject[rows], len(data.classes)))
    population = moments.population(RIDGE * float(z.var(0, correction=0).mean()) + 1e-9, 1.0)
    temperature = torch.tensor(UNTESTED_TEMPERATURE)
    if unseen and len(np.unique(data.target[unseen[0]])) > 1:
        prior, logits = Prior.of([population], [1.0]), []
        coordinates, label = unseen[1].cpu() @ population.basis, torch.from_numpy(data.target[unseen[0]])
        people = list(rows_by_name(data.subject[unseen[0]]).values())
        for own in people:
            counts = torch.bincount(label[own], minlength=len(data.classes)).float()
            logits.append(prior.shifted(counts, coordinates[own].sum(0)).logits(coordinates[own]))
        fitted = fit_temperatures(torch.cat(logits)[None], label[np.concatenate(people)])[0][0]
        temperature = fitted.nan_to_num(UNTESTED_TEMPERATURE).clamp(0.05, 2)
    return population._replace(temperature=temperature)
