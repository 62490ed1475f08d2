"""Take what the `--nuisance` columns do to the latent out of a head's sums."""

import numpy as np
import torch
from torch import Tensor

from autotransfer.candidates.heads.moments import COLUMN_RIDGE, Sums, effects_of
from autotransfer.features.store import feature_store
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.sampling import codes_of
from autotransfer.trials.weights import balancing_weights, encode, trial_weights


def design(data: Dataset) -> Tensor:
    """The nuisance as numbers of unit variance, (trials, columns): its levels' indicators, or a quantity's rank."""

    def compute() -> Tensor:
        coded = [encode(data.columns[name], data.subject) for name in data.nuisance]
        columns = torch.cat([torch.tensor(features, dtype=torch.float32)[code] for code, features in coded], 1)
        return (columns - columns.mean(0)) / (columns.std(0, correction=0) + 1e-6)

    return feature_store.get((data.key, "nuisance", data.nuisance), compute)


def within_levels(sums: Sums, columns: int, outputs: int, conditional: bool) -> tuple[Sums, Tensor, Tensor]:
    """The sums as they would be at one level of the nuisance, by the analysis of covariance.

    Their columns are the latent, the `outputs` of a continuous target, and `columns` of the `design`. Also returns how
    the nuisance moves the latent given the target, and the directions to censor: those same ones if `conditional`, or
    else all in which the latent goes with the nuisance (Belrose et al. 2023). Each is (latent, columns).
    """
    within, overall = sums.covariances(outputs + columns)
    effects = effects_of(within)[:, outputs:]
    root = torch.linalg.cholesky(overall[-columns:, outputs:].double() + COLUMN_RIDGE * torch.eye(columns)).float()
    moves = effects @ root
    censored = moves if conditional else effects_of(overall[:, outputs:])[: len(effects)] @ root
    return sums.less(torch.cat([effects, torch.zeros(outputs, columns)])), moves, censored


def importance(data: Dataset, rows: np.ndarray, controlled: bool) -> Tensor:
    """How much each of `rows` counts. If `controlled`, so that the nuisance does not go with the target among them."""
    target, subject = data.target[rows], codes_of(data.subject[rows])
    weights = None
    if controlled:
        columns = {name: data.columns[name][rows] for name in data.nuisance}
        key = data.key, "balance", data.nuisance, rows.tobytes()
        weights = feature_store.get(key, lambda: balancing_weights(target, subject, columns), lambda _: 2 * rows.nbytes)
    return torch.tensor(trial_weights(target, subject) if weights is None else weights, dtype=torch.float32)
