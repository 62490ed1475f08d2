"""What a latent still says about the subject or a nuisance, to a classifier that took no part in training."""

import numpy as np
import torch
from torch import Tensor

from autotransfer.candidates.heads.moments import Moments, Sums
from autotransfer.candidates.networks.censors.nuisance import MISSING, levels
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.sampling import codes_of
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
    guess = _scores(sample, who, np.zeros_like(who), np.arange(len(who)) % FOLDS, len(who)).argmax(1)
    return balanced_accuracy(who, guess), 1 / len(members)


def nuisance_probes(data: Dataset, rows: np.ndarray, z: Tensor, seed: int) -> dict[str, float]:
    """`probe/<column>` and `probe_chance/<column>` for each nuisance column, from the latents `z` of these `rows`.

    It is scored within each class, since the class alone gives a confound away. It is tested on people whom it has
    not seen, unless a level has only one: it would otherwise name the site by knowing the person.
    """
    metrics, everyone = {}, codes_of(data.subject[rows])
    strata = bands(data.target[rows], everyone)
    for name in data.nuisance:
        level = levels(data.columns[name][rows])
        known = np.flatnonzero(level != MISSING)
        level, person, stratum = level[known], everyone[known], strata[known]
        mixed = [places for places in rows_by_name(stratum).values() if len(np.unique(level[places])) > 1]
        if not mixed:
            continue
        people = np.bincount(np.unique(np.stack([level, person]), axis=1)[0])
        # Dealt in the order of their class and level, so that every fold has some of each.
        cell, unit = stratum * len(people) + level, person if people.min() > 1 else np.arange(len(level))
        own = np.zeros(unit.max() + 1)
        own[unit] = cell
        turn = np.lexsort((np.random.default_rng(seed).random(len(own)), own)).argsort()
        draws = people.sum() if people.min() > 1 else len(level)
        scores, found = _scores(z.detach().cpu()[known], level, stratum, turn[unit] % FOLDS, draws), []
        for places in mixed:
            among = np.unique(level[places])
            guess = among[scores[places][:, among].argmax(1)]
            found.append((balanced_accuracy(level[places], guess), 1 / len(among)))
        metrics[f"probe/{name}"], metrics[f"probe_chance/{name}"] = np.mean(found, 0).tolist()
    return metrics


def _scores(z: Tensor, label: np.ndarray, stratum: np.ndarray, fold: np.ndarray, draws: int) -> np.ndarray:
    """Cross-validated discriminant scores, (trials, labels). `draws` counts what is independent: trials, or people."""
    z = z.double() - z.double().mean(0)
    z = (z / z.std(0).clamp_min(1e-12)).float()
    labels, strata = int(label.max()) + 1, torch.eye(stratum.max() + 1)[stratum]
    scores = np.zeros((len(label), labels), np.float32)
    # The ridge is next to nothing while the draws far outnumber features, and takes over as they stop doing so.
    ridge = RIDGE + (z.shape[1] / max(1, draws * (1 - 1 / FOLDS) - labels)) ** 3
    for held in (fold == index for index in np.unique(fold)):
        rest = z
        if strata.shape[1] > 1:
            # The strata's own effects, estimated within each label.
            design = torch.cat([strata, torch.eye(labels)[label]], 1)[~held].double()
            effects = torch.linalg.pinv(design.T @ design, rtol=1e-9) @ design.T @ z[~held].double()
            rest = z - strata @ effects[: strata.shape[1]].float()
        moments = Moments.of(Sums.of(rest[~held], label[~held], np.zeros_like(label[~held]), labels))
        weight, bias = moments.discriminant(moments.within, ridge)
        scores[held] = torch.addmm(bias, rest[held], weight.T).numpy()
    return scores
