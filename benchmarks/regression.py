"""Continuous targets on real data: a knee's angle, a walker's speed and symptoms, intervals, nulls and cost."""

import argparse
import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import autotransfer
from benchmarks.searches import search, trials_folder

Checks = Iterator[tuple[str, bool]]
"""What was found, and whether it meets its target."""

COVERAGE, LARGEST_COST = (0.85, 0.95), 1.5


def path_of(name: str) -> Path:
    return trials_folder().parent / "other_kinds" / f"{name}.npz"


def knee(out: Path, flags: list[str]) -> Checks:
    summary = search(path_of("emg_knee"), out / "knee", *flags)
    r, r2, mae, coverage = (summary["metrics"][key]["mean"] for key in ("r", "r2", "mae", "coverage"))
    yield f"emg_knee: r = {r:.3f}, with an error of {mae:.1f} degrees", r >= 0.76
    yield f"emg_knee: R² = {r2:.3f}", r2 >= 0.52
    best = max(row["test"]["mean"] for row in summary["leaderboard"] if row["kind"] == "baseline")
    yield (
        f"emg_knee: skill {summary['estimate']['mean']:.3f}, the best baseline's {best:.3f}",
        summary["estimate"]["mean"] > best,
    )
    yield f"emg_knee: the intervals cover {coverage:.1%}", COVERAGE[0] <= coverage <= COVERAGE[1]


def calibration(out: Path, flags: list[str]) -> Checks:
    """Each third of the people is held out in turn, and calibrated on the first half of each exercise."""
    trials, rows = autotransfer.read(path_of("emg_knee")), []
    people, seconds = np.unique(trials.subject), trials.X.shape[2] / trials.sfreq
    for third in range(3):
        search(path_of("emg_knee"), out / f"held{third}", *flags, "--holdout", ",".join(map(str, people[third::3])))
        model = autotransfer.load(out / f"held{third}")
        for person in people[third::3]:
            own = trials.take(trials.subject == person)
            middle = pd.Series(own.onset).groupby(own.session).transform("median").to_numpy()
            first, second = own.take(own.onset <= middle), own.take(own.onset >= middle + seconds)
            low, high = model.interval(model.predict(own.X))
            rows.append(
                [r2_score(second.y, used.predict(second.X)) for used in (model, model.calibrate(first.X, first.y))]
                + [np.mean((low <= own.y) & (own.y <= high))]
            )
    before, after, coverage = np.mean(rows, axis=0)
    yield f"emg_knee: calibration takes R² from {before:.3f} to {after:.3f}", after >= 0.6
    yield (
        f"emg_knee: the saved model's intervals cover {coverage:.1%} of held-out people's",
        COVERAGE[0] <= coverage <= COVERAGE[1],
    )


def gait(out: Path, flags: list[str]) -> Checks:
    for target in ("speed", "updrs"):
        summary = search(path_of("gait_parkinson"), out / target, *flags, "--target", target, "--task", "regression")
        trials = autotransfer.read(path_of("gait_parkinson"), target=target, task="regression")
        X, folds = trials.X, pd.read_csv(out / target / "predictions.csv")["fold"]
        moments = np.nan_to_num(np.hstack([X.mean(2), X.std(2), stats.skew(X, 2), stats.kurtosis(X, 2)]))
        ridge = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-1, 4, 11)))
        said = cross_val_predict(ridge, moments, trials.y, cv=PredefinedSplit(folds))
        people = pd.DataFrame({"true": trials.y, "said": said}).groupby(trials.subject).mean()
        error, ours = (people["true"] - people["said"]).abs().mean(), summary["by_person"]
        yield (
            f"{target} by person: r = {ours['r']:.2f} and an error of {ours['mae']:.3g}, where a ridge on moments has "
            f"{people['true'].corr(people['said']):.2f} and {error:.3g}",
            ours["mae"] < error,
        )
        coverage = summary["metrics"]["coverage"]["mean"]
        yield f"{target}: the intervals cover {coverage:.1%}", COVERAGE[0] <= coverage <= COVERAGE[1]


def with_target(path: Path, y: np.ndarray) -> Path:
    np.savez(path, **dict(np.load(path_of("emg_knee"))) | {"y": y})
    return path


def nulls(out: Path, flags: list[str]) -> Checks:
    rng, given = np.random.default_rng(0), np.load(path_of("emg_knee"))
    walk = pd.Series(rng.normal(size=len(given["y"]))).groupby(given["subject"]).cumsum().to_numpy()
    for name, y in (("shuffled", rng.permutation(given["y"])), ("drifting", walk)):
        summary = search(with_target(out / f"{name}.npz", y), out / name, *flags)
        skill, claimed = summary["estimate"]["mean"], summary["above_chance"] or summary["explanation"]["learnt"]
        yield f"{name} targets: skill {skill:+.3f}, {summary['verdict']}", skill < 0.02 and not claimed


def cost(out: Path, flags: list[str]) -> Checks:
    """The same trials with their angle cut into three classes. Processor time counts, so that other work does not."""
    y, used = np.load(path_of("emg_knee"))["y"], []
    for name, target in (("values", y), ("classes", pd.qcut(y, 3, labels=False))):
        data, folder = with_target(out / f"{name}.npz", target), out / f"{name}-{os.getpid()}"
        command = [sys.executable, "-m", "autotransfer", "search", str(data), "--out", str(folder), *flags]
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=sys.stderr).pid, 0)
        if status:
            sys.exit(f"The search of {data} failed.")
        used.append([usage.ru_utime + usage.ru_stime, usage.ru_maxrss])
    for name, ratio in zip(("time", "memory"), np.divide(*used), strict=True):
        yield f"{name}: {ratio:.2f} times that of classifying", ratio <= LARGEST_COST


PARTS = {part.__name__: part for part in (knee, calibration, gait, nulls, cost)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--space", default="default")
    parser.add_argument(
        "--out", type=Path, default=Path("runs/regression"), help="Finished searches are not run again."
    )
    given, missed = parser.parse_args(), False
    (out := given.out / given.space).mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    for part in given.parts:
        for text, met in PARTS[part](out, ["--space", given.space, "--workers", "0"]):
            print(text + ("" if met else ", MISSED"), flush=True)
            missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
