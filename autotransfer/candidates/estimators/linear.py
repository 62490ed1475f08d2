"""The classifiers and the regressor at the end of the textbook pipelines. All take classes to be equally likely.

Each maps features (trials, width) and a target to a weight (outputs, width) and a bias. Class indices have no gaps.
"""

import numpy as np
import torch
from scipy import optimize
from torch import Tensor

from autotransfer.trials.sampling import codes_of

# For each trial, in units of a feature's variance.
RIDGES = np.logspace(-4, 2, 13)
LOGISTIC_STEPS = 100


def discriminant(z: Tensor, label: Tensor) -> tuple[Tensor, Tensor]:
    """scikit-learn's ``LinearDiscriminantAnalysis("lsqr", "auto")``, with each class shrunk as by Ledoit and Wolf.

    A search fits it about a hundred times, and the library's least squares take ten times as long on 500 features.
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
    """scikit-learn's ``LogisticRegression(class_weight="balanced")``, with its default penalty and limit on steps.

    The library warns at that limit, and a warning cannot be silenced in one thread alone.
    """
    counts = label.bincount()
    importance, truth = 1 / (len(counts) * counts[label]), torch.eye(len(counts))[:, label]
    # For two classes the library has one vector of weights, the difference of these two.
    penalty = (2 if len(counts) == 2 else 1) / len(z)

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        weight, bias = torch.from_numpy(flat).float().view(len(counts), -1).split([z.shape[1], 1], 1)
        logs = torch.addmm(bias, weight, z.T).log_softmax(0)
        slope = (logs.exp() - truth) * importance
        value = penalty * weight.square().sum() / 2 - (logs * truth).sum(0).double() @ importance.double()
        gradient = torch.cat([slope @ z + penalty * weight, slope.sum(1, keepdim=True)], 1)
        return float(value), gradient.flatten().double().numpy()

    start, limits = np.zeros(len(counts) * (z.shape[1] + 1)), {"maxiter": LOGISTIC_STEPS, "gtol": 1e-4, "ftol": 1e-6}
    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=limits)
    solved = torch.from_numpy(found.x).float().view(len(counts), -1)
    return solved[:, :-1], solved[:, -1]


def ridge(z: Tensor, values: Tensor, subject: np.ndarray) -> tuple[Tensor, Tensor]:
    """scikit-learn's ``Ridge``, at the penalty that predicts best from one half of the people to the other.

    Leaving out single trials would choose no penalty at all where a person has one value.
    """
    z, values = z.double(), values.double()
    second = torch.from_numpy(codes_of(subject) % 2 == 1)
    errors = torch.zeros(len(RIDGES))
    for held in (second, ~second) if second.any() else ():
        weight, bias = _ridges(z[~held], values[~held], RIDGES)
        errors += ((z[held] @ weight + bias - values[held]).abs() / (values.std(0) + 1e-30)).sum((1, 2))
    weight, bias = _ridges(z, values, RIDGES[[int(errors.argmin()) if second.any() else len(RIDGES) // 2]])
    return weight[0].T.float(), bias[0, 0].float()


def _ridges(z: Tensor, values: Tensor, penalties: np.ndarray) -> tuple[Tensor, Tensor]:
    """(penalties, width, outputs) and (penalties, 1, outputs), from the smaller of the two Gram matrices."""
    centred, rest = z - z.mean(0), values - values.mean(0)
    wide = z.shape[1] > len(z)
    size, axes = torch.linalg.eigh(centred @ centred.T if wide else centred.T @ centred)
    inverse = 1 / (size[:, None] + len(z) * torch.from_numpy(penalties)[:, None, None])
    solved = axes @ (inverse * (axes.T @ (rest if wide else centred.T @ rest)))
    weight = centred.T @ solved if wide else solved
    return weight, values.mean(0) - z.mean(0, keepdim=True) @ weight


def nearest(distances: Tensor, label: Tensor) -> tuple[Tensor, Tensor]:
    """The class at the least of the squared `distances`, (trials, classes)."""
    return -torch.eye(distances.shape[1]), torch.zeros(distances.shape[1])


SOLVERS = {"lda": discriminant, "logistic": logistic, "nearest": nearest}
TITLES = {"lda": " + LDA", "logistic": " + logistic regression", "nearest": ""}
