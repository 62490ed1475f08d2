"""What a latent still says about the subject or a nuisance, to a classifier that took no part in training."""

import numpy as np
import torch
from torch import Tensor

from autotransfer.candidates.heads.moments import Moments, Sums
from autotransfer.candidates.networks.censors.nuisance import MISSING, levels
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.tasks import balanced_accuracy, rows_by_name
from autotransfer.trials.weights import bands

MOST_TRIALS = 4096
FEWEST_A_SUBJECT = 8
FOLDS = 4
RIDGE = 1e-4


def probe(z: Tensor, subject: np.ndarray, seed: int) -> tuple[float, float]:
    """The cross-validated balanced accuracy of a linear discriminant that names the subject, and its chance level.

    z: (trials, latent). The discriminant whitens z, so a subject cannot hide in a direction of small variance.
    Subjects of one trial cannot be both learnt and tested, and are left out. Fewer than two subjects give (1, 1).
    """
    members = [rows for rows in rows_by_name(subject).values() if len(rows) > 1]
    if len(members) < 2:
        return 1.0, 1.0
    rng = np.random.default_rng(seed)
    members = [rng.permutation(rows)[: max(FEWEST_A_SUBJECT, MOST_TRIALS // len(members))] for rows in members]
    who = np.repeat(np.arange(len(members)), [len(rows) for rows in members])
    sample = z.detach().cpu()[torch.from_numpy(np.concatenate(members))]
    return _accuracy(sample, who, np.arange(len(who)) % FOLDS, len(who)), 1 / len(members)


def nuisance_probes(data: Dataset, rows: np.ndarray, z: Tensor, seed: int) -> dict[str, float]:
    """`probe/<column>` and `probe_chance/<column>` for each nuisance column, from the latents `z` of these `rows`.

    Each class's mean is removed first, since the class alone gives a confound away. The probe is tested on people
    whom it has not seen, unless a level has only one: it would otherwise name the site by knowing the person.
    """
    metrics, person = {}, np.unique(data.subject[rows], return_inverse=True)[1]
    stratum = bands(data.target[rows], person)
    for name in data.nuisance:
        level = levels(data.columns[name][rows])
        known = np.flatnonzero(level != MISSING)
        if level.max() < 1:
            continue
        level, rest = level[known], z.detach().cpu()[known]
        for places in rows_by_name(stratum[known]).values():
            rest[places] -= rest[places].mean(0)
        # Dealt in the order of their level, so that every fold has people of each.
        own = np.zeros(person.max() + 1)
        own[person[known]] = level
        turn = np.lexsort((np.random.default_rng(seed).random(len(own)), own)).argsort()
        people = np.bincount(np.unique(np.stack([level, person[known]]), axis=1)[0])
        fold = turn[person[known]] if people.min() > 1 else level.argsort(kind="stable").argsort()
        metrics[f"probe/{name}"] = _accuracy(
            rest, level, fold % FOLDS, people.sum() if people.min() > 1 else len(level)
        )
        metrics[f"probe_chance/{name}"] = 1 / len(people)
    return metrics


def _accuracy(z: Tensor, label: np.ndarray, fold: np.ndarray, draws: int) -> float:
    """`draws` counts what is independent: trials, or people."""
    z = z.double() - z.double().mean(0)
    z = (z / z.std(0).clamp_min(1e-12)).float()
    guess, classes = np.zeros_like(label), int(label.max()) + 1
    # The ridge is next to nothing while the draws far outnumber features, and takes over as they stop doing so.
    ridge = RIDGE + (z.shape[1] / max(1, draws * (1 - 1 / FOLDS) - classes)) ** 3
    for held in (fold == index for index in np.unique(fold)):
        moments = Moments.of(Sums.of(z[~held], label[~held], np.zeros_like(label[~held]), classes))
        weight, bias = moments.discriminant(moments.within, ridge)
        guess[held] = torch.addmm(bias, z[held], weight.T).argmax(1).numpy()
    return balanced_accuracy(label, guess)
