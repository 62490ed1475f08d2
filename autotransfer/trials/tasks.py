"""Balanced accuracy, the one score of the project."""

import numpy as np


def balanced_accuracy(label: np.ndarray, prediction: np.ndarray) -> float:
    """The mean recall of the classes that occur in `label`."""
    index = np.unique(label, return_inverse=True)[1]
    return float(np.mean(np.bincount(index, label == prediction) / np.bincount(index)))


def by_subject(label: np.ndarray, prediction: np.ndarray, subject: np.ndarray) -> dict[str, float]:
    """Balanced accuracy of each subject, under their name as text."""
    return {
        str(name): balanced_accuracy(label[subject == name], prediction[subject == name]) for name in np.unique(subject)
    }
