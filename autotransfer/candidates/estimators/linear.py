"""The classifiers and the regressor at the end of the textbook pipelines. All take classes to be equally likely.

Each maps features (trials, width) and a target to a weight (outputs, width) and a bias. Class indices have no gaps.
"""

import numpy as np
import torch
from torch import Tensor

from autotransfer.trials.sampling import codes_of

# For each trial, in units of a feature's variance.
RIDGES = np.logspace(-4, 2, 13)


def discriminant(z: Tensor, label: Tensor) -> tuple[Tensor, Tensor]:
    """scikit-learn's ``LinearDiscriminantAnalysis("lsqr", "auto")``, with each class shrunk as by Ledoit and Wolf.

    A search fits it about a hundred times, and the library takes over three times as long (`benchmarks.libraries`).
    """
    members = [z[label == index] for index in range(int(label.max()) + 1)]
    means = torch.stack([each.mean(0) for each in members]).double()
    covariance = sum(_shrunk_covariance(each).double() for each in members) / len(members)
    assert isinstance(covariance, Tensor)
    covariance.diagonal().add_(1e-6 * covariance.diagonal().mean() + 1e-9)
    weight = torch.linalg.solve(covariance, means.T).T
    return weight.float(), -(weight * means).sum(1).float() / 2


def _shrunk_covariance(z: Tensor) -> Tensor:
    """Shrunk towards its own diagonal (Ledoit and Wolf 2004, on standardised features)."""
    z = z - z.mean(0)
    spread = z.square().mean(0).sqrt()
    spread = spread.where(spread > 1e-6, 1.0)
    z = z / spread
    sample = z.T @ z / len(z)
    mean, size = sample.diagonal().mean(), sample.square().sum()
    noise = (z.square().sum(1).square().mean() - size) / len(z)
    shrinkage = (noise / (size - len(sample) * mean**2).clamp_min(1e-12)).clamp(0, 1)
    sample.mul_(1 - shrinkage).diagonal().add_(shrinkage * mean)
    return sample * spread.outer(spread)


def logistic(z: Tensor, label: Tensor) -> tuple[Tensor, Tensor]:
    """scikit-learn's ``LogisticRegression``, with its default penalty and limit on steps."""
    from sklearn.linear_model import LogisticRegression

    if not label.any():
        return torch.zeros(1, z.shape[1]), torch.zeros(1)
    fitted = LogisticRegression(class_weight="balanced").fit(z.numpy(), label.numpy())
    weight, bias = (torch.tensor(each, dtype=torch.float32) for each in (fitted.coef_, fitted.intercept_))
    # For two classes the library gives only the difference of their logits.
    return (weight, bias) if len(bias) > 1 else (torch.cat([-weight, weight]) / 2, torch.cat([-bias, bias]) / 2)


def ridge(z: Tensor, values: Tensor, subject: np.ndarray) -> tuple[Tensor, Tensor]:
    """scikit-learn's ``Ridge``, at the penalty that predicts best from one half of the people to the other.

    Leaving out single trials would choose no penalty at all where a person has one value.
    """
    from sklearn.linear_model import Ridge

    X, y, second = z.double().numpy(), values.double().numpy(), codes_of(subject) % 2 == 1
    # A copy of the target for each penalty, so that one fit tries them all.
    copies, penalties, errors = np.tile(y, len(RIDGES)), RIDGES.repeat(y.shape[1]), np.zeros(len(RIDGES))
    for held in (second, ~second) if second.any() else ():
        said = Ridge((~held).sum() * penalties).fit(X[~held], copies[~held]).predict(X[held])
        errors += (np.abs(said - copies[held]).sum(0).reshape(len(RIDGES), -1) / (y.std(0) + 1e-30)).sum(1)
    fitted = Ridge(len(X) * RIDGES[errors.argmin() if second.any() else len(RIDGES) // 2]).fit(X, y)
    return torch.tensor(fitted.coef_).float().view(y.shape[1], -1), torch.tensor(fitted.intercept_).float().view(-1)


def nearest(distances: Tensor, label: Tensor) -> tuple[Tensor, Tensor]:
    """The class at the least of the squared `distances`, (trials, classes)."""
    return -torch.eye(distances.shape[1]), torch.zeros(distances.shape[1])


SOLVERS = {"lda": discriminant, "logistic": logistic, "nearest": nearest}
TITLES = {"lda": " + LDA", "logistic": " + logistic regression", "nearest": ""}
