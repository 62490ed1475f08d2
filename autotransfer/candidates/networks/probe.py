"""What a latent still says about the subject, to a classifier that took no part in training."""

import numpy as np
import torch
from torch import Tensor

MOST_TRIALS = 4096
FEWEST_A_SUBJECT = 8
FOLDS = 4
RIDGE = 1e-4


def probe(z: Tensor, subject: np.ndarray, seed: int) -> tuple[float, float]:
    """The cross-validated balanced accuracy of a linear discriminant that names the subject, and its chance level.

    z: (trials, latent). The discriminant whitens z, so a subject cannot hide in a direction of small variance.
    Subjects of one trial cannot be both learnt and tested, and are left out. Fewer than two subjects give (1, 1).
    """
    members = [np.flatnonzero(subject == name) for name in np.unique(subject)]
    members = [rows for rows in members if len(rows) > 1]
    if len(members) < 2:
        return 1.0, 1.0
    rng = np.random.default_rng(seed)
    members = [rng.permutation(rows)[: max(FEWEST_A_SUBJECT, MOST_TRIALS // len(members))] for rows in members]
    who = torch.repeat_interleave(torch.tensor([len(rows) for rows in members]))
    fold = torch.arange(len(who)) % FOLDS
    sample = z.detach().cpu()[torch.from_numpy(np.concatenate(members))].double()
    sample = (sample - sample.mean(0)) / sample.std(0).clamp_min(1e-12)
    guess = torch.empty_like(who)
    for held in (fold == k for k in range(FOLDS)):
        guess[held] = _discriminate(sample[~held], who[~held], sample[held])
    recall = who.bincount((guess == who).double()) / who.bincount()
    return recall.mean().item(), 1 / len(members)


def _discriminate(z: Tensor, who: Tensor, unseen: Tensor) -> Tensor:
    counts = who.bincount()
    means = z.new_zeros(len(counts), z.shape[1]).index_add_(0, who, z) / counts[:, None]
    residual = z - means[who]
    covariance = residual.T @ residual / len(z)
    # The ridge is next to nothing while trials far outnumber features, and takes over as they stop doing so.
    covariance.diagonal().add_(RIDGE + (z.shape[1] / max(1, len(z) - len(counts))) ** 3)
    directions = torch.linalg.solve(covariance, means.T)
    return (unseen @ directions - 0.5 * (means.T * directions).sum(0)).argmax(1)
