"""Euclidean alignment (He and Wu 2020): each person's trials whitened by their own mean covariance."""

from dataclasses import replace

import numpy as np

from autotransfer.trials.trials import Trials
from autotransfer.trials.wild import is_wild

MIN_TRIALS = 10
# Of the mean eigenvalue. Keeps the directions that a common reference empties from being blown up into noise.
RIDGE = 1e-4


def align(trials: Trials) -> Trials:
    """Whiten each person's trials, without labels or wild trials. Trials without subjects are one person's."""
    subject = np.zeros(len(trials)) if trials.subject is None else trials.subject
    aligned, few = np.empty_like(trials.X), []
    for person in np.unique(subject):
        rows = subject == person
        x = trials.X[rows].astype(np.float64)
        x -= x.mean(axis=-1, keepdims=True)
        products = x @ x.transpose(0, 2, 1)
        tame = ~is_wild(np.trace(products, axis1=1, axis2=2))
        values, vectors = np.linalg.eigh(products[tame].mean(axis=0) / x.shape[-1])
        values = values.clip(0) + (RIDGE * values.mean() or 1.0)
        aligned[rows] = (vectors / np.sqrt(values)) @ vectors.T @ x
        if len(x) < MIN_TRIALS:
            few.append(f"{len(x)}" if trials.subject is None else f"subject {person} has {len(x)}")
    warning = (
        f"Too few trials to align reliably ({', '.join(few)}). Alignment needs at least {MIN_TRIALS} trials of each "
        "person, from all classes; with fewer it also removes what tells the classes apart."
    )
    return replace(trials, X=aligned, warnings=(*trials.warnings, warning) if few else trials.warnings)
