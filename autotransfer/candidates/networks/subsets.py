"""Choose the trials of a fold's training subjects that a fit trains on."""

import numpy as np

from autotransfer.candidates.networks.config import Config
from autotransfer.trials.dataset import Dataset


def subset(data: Dataset, rows: np.ndarray, config: Config, rng: np.random.Generator) -> np.ndarray:
    """Apply `class_ratio`, then `train_fraction`, to every (subject, class) cell. Each keeps at least one trial."""
    if config.train_fraction == 1 and config.class_ratio is None:
        return rows
    cell = data.subject[rows] * len(data.classes) + data.target[rows]
    values, sizes = np.unique(cell, return_counts=True)
    subject = values // len(data.classes)
    kept = []
    for value, size, owner in zip(values, sizes.tolist(), subject, strict=True):
        if config.class_ratio is not None:
            size = int(min(size, config.class_ratio * sizes[subject == owner].min()))
        kept.append(rng.permutation(rows[cell == value])[: max(1, round(config.train_fraction * size))])
    return np.sort(np.concatenate(kept))
