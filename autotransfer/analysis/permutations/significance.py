"""Test whether the labels mean anything, by repeating a search among exact heads on shuffled ones."""

from typing import Any

import numpy as np
import torch

from autotransfer.analysis.permutations import shuffles as permutation
from autotransfer.candidates.heads.config import HeadConfig
from autotransfer.candidates.heads.view import latents
from autotransfer.errors import InputError
from autotransfer.progress import Track
from autotransfer.store.results import Results
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import subject_folds
from autotransfer.trials.sampling import turns_in
from autotransfer.trials.weights import bands, person_weights

SAMPLED_TRIALS = 5000


@torch.no_grad()
def permutation_test(
    results: Results, data: Dataset, heads: list[HeadConfig], count: int, track: Track
) -> dict[str, Any]:
    """The `permutation_test` of summary.json.

    Every labelling, the true one too, gets its own classifiers and its own selection. Only what reads no label is
    shared: the features, their reduction, the sample of trials and the folds, which are therefore dealt anew.
    A continuous target is tested as two classes, above and below its median.
    """
    seed, people = results.search.settings.seed, len(data.subjects)
    heads = [config for config in heads if not config.uses_labels]
    if not heads:
        raise InputError(
            "Every head of this search learns its features from the labels, so it would take a whole search to try "
            "each shuffle. Add a head such as waveform or spectrum to the space, or leave --permutations out."
        )
    label = bands(data.target, data.subject, 2)
    rng, shuffle = np.random.default_rng(seed), permutation.Shuffler(label, data.subject, data.session)
    each = max(1, SAMPLED_TRIALS // people)
    # Each person's tame trials come first, in a random order.
    order = np.lexsort((rng.random(len(label)), data.wild, data.subject))
    turn = turns_in(data.subject[order])
    rows = np.sort(order[(turn < each) & ((turn == 0) | ~data.wild[order])])
    labels = np.stack([label[rows], *(shuffle(rng)[rows] for _ in range(count))])
    folds, scores = subject_folds(people, results.search.settings.folds, seed), []
    for config in track(heads, "Shuffling the labels"):
        z = latents(data, config, range(people), rows, seed).numpy()
        scores.append(permutation.discriminant_scores(z, labels, data.subject[rows], folds))
    validation, test = np.concatenate(scores, axis=2)
    weights = np.array([person_weights(each, data.subject[rows]) for each in labels])
    means = permutation.leave_out_means(validation, test, weights, results.quantile)
    return {
        "p": permutation.p_value(means[0], means[1:]),
        "observed": float(means[0]),
        "shuffled": means[1:].round(5).tolist(),
        "unit": shuffle.unit,
        "candidates": validation.shape[1],
        "trials": len(rows),
    }
