"""What the few routines that are written by hand save over the library's, or over the package's general one.

Run: python -m benchmarks.libraries
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from sklearn import discriminant_analysis, metrics

from autotransfer.analysis.permutations import shuffles
from autotransfer.candidates.estimators import linear
from autotransfer.candidates.heads.moments import Moments, Sums
from autotransfer.execution.local import as_a_worker
from autotransfer.trials.folds import subject_folds
from autotransfer.trials.tasks import balanced_accuracy
from benchmarks.steps import median_seconds

TRIALS, FEATURES, CLASSES, PEOPLE, SHUFFLES = 3000, 500, 4, 20, 50
# A routine that saves less than this should give way to the other.
LEAST_RATIO = 2.0


def pairs() -> dict[str, tuple[Callable[[], object], Callable[[], object]]]:
    """Each routine, and what would do its job."""
    rng = np.random.default_rng(0)
    label, subject = rng.integers(CLASSES, size=TRIALS), np.arange(TRIALS) % PEOPLE
    mixing = rng.normal(size=(FEATURES, FEATURES)) * 0.99 ** np.arange(FEATURES)[:, None] / 7
    X = ((rng.normal(size=(TRIALS, FEATURES)) + 0.1 * rng.normal(size=(CLASSES, FEATURES))[label]) @ mixing).astype("f")
    z, labels, folds = torch.from_numpy(X), torch.from_numpy(label), subject_folds(PEOPLE, 5, 0)
    shuffled = np.stack([rng.permutation(label) for _ in range(SHUFFLES)])

    def each_shuffle_as_a_head() -> None:
        for own in shuffled:
            for fold in folds:
                rows = np.isin(subject, fold.train)
                moments = Moments.of(Sums.of(z[rows], own[rows], subject[rows], CLASSES))
                for ridge in shuffles.RIDGES:
                    z[~rows] @ moments.discriminant(moments.covariance(), ridge)[0].T

    return {
        "the baselines' LDA": (
            partial(linear.discriminant, z, labels),
            partial(discriminant_analysis.LinearDiscriminantAnalysis("lsqr", "auto").fit, X, label),
        ),
        "the permutation test's discriminants": (
            partial(shuffles.discriminant_scores, X, shuffled, subject, folds),
            each_shuffle_as_a_head,
        ),
        "balanced accuracy": (
            partial(balanced_accuracy, label[:200], shuffled[0, :200]),
            partial(metrics.balanced_accuracy_score, label[:200], shuffled[0, :200]),
        ),
    }


def seconds(routine: Callable[[], object]) -> float:
    start = time.perf_counter()
    routine()
    return time.perf_counter() - start


def main() -> int:
    ratios = []
    with as_a_worker(), warnings.catch_warnings(action="ignore"):
        for name, (ours, other) in pairs().items():
            took = median_seconds({"ours": partial(seconds, ours), "other": partial(seconds, other)}, 5)
            ratios.append(took["other"] / took["ours"])
            print(f"{name}: {1000 * took['ours']:.3g} ms, and the other way takes {ratios[-1]:.1f} times as long")
    return int(min(ratios) < LEAST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
