"""How many fits a second one driver sustains, and whether it slows down as a search grows.

Fits return at once. All else is real: TPE, Tune, the ledger, MLflow and Optuna, the last three in SQLite files.
Run: python -m benchmarks.driver [--fits 5000]
"""

import argparse
import os
import sqlite3
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import yaml

from autotransfer.candidates.fit import Fit, Outcome, run_fit
from autotransfer.execution import dispatch
from autotransfer.progress import Observer
from autotransfer.request import Request, Services
from autotransfer.search.run import run_search
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.simulate import simulate

FOLDS, ROUND, WORKERS, EPOCHS = 5, 20, 2, 20
EARLY, WINDOW = 500, 400
TARGET_RATE, TARGET_SLOWDOWN = 10, 2
# Each process, a piece of its command line, and whose count of fits measures its progress.
PARTS = {"search": (None, "ledger"), "Tune": ("execution.node", "ledger"), "tracking": ("tracking.follower", "mlflow")}
COUNTS = {
    "ledger": "SELECT max(number) FROM autotransfer_fits",
    "mlflow": "SELECT count(*) - 1 FROM runs",
}


def instant() -> Callable[[Dataset, Fit], Outcome]:
    """A stand-in for `run_fit` that returns at once. As a local function, it travels to the workers by value."""

    def guess(data: Dataset, fit: Fit) -> Outcome:
        if fit.stage == "validate":  # the model needs real weights
            return run_fit(data, fit)
        chance = np.random.default_rng()
        splits = {"validation": fit.fold.validation, "test": fit.fold.test}
        return Outcome(
            0.0,
            metrics={"train_accuracy": 0.5, "epochs": EPOCHS},
            curves={name: chance.random(EPOCHS).tolist() for name in ("train_loss", "validation_loss", "penalty")},
            arrays={name: chance.random((len(data.rows_of(who)), len(data.classes))) for name, who in splits.items()},
        )

    return guess


def sample(out: Path) -> dict[str, float]:
    """The clock, the fits in the ledger and in MLflow, and each process's CPU seconds."""
    found = {"clock": time.monotonic(), "load": os.getloadavg()[0], "search": time.process_time()}
    for name, query in COUNTS.items():
        with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{out / name}.db?mode=ro", uri=True)) as database:
            found[name] = database.execute(query).fetchone()[0] or 0
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            command = " ".join(process.cmdline())
            for part, (piece, _) in PARTS.items():
                if piece and piece in command and "processes.py" not in command:
                    found[part] = sum(process.cpu_times()[:2])
    return found


def per_fit(samples: list[dict[str, float]], what: str, count: str, end: int) -> float:
    """Seconds of `what` a fit, while `count` went through the window of fits that ends at `end`."""
    usable = [one for one in samples if what in one and count in one]
    first = next(one for one in usable if one[count] >= end - WINDOW)
    last = [one for one in usable if one[count] <= end][-1]
    return (last[what] - first[what]) / (last[count] - first[count])


def watched_search(fits: int) -> list[dict[str, float]]:
    parameters = {"censor": "all", "mode": ["marginal", "conditional", "complementary"]}
    space = {
        "folds": FOLDS,
        "fixed": {"encoder": "covariance", "epochs": 1},
        "tune": {"sampler": "tpe", "trials": fits // FOLDS, "round": ROUND, "folds": FOLDS, "parameters": parameters},
    }
    samples, ended = [], threading.Event()
    with tempfile.TemporaryDirectory() as scratch, mock.patch.object(dispatch, "run_fit", instant()):
        out, file = Path(scratch, "run"), Path(scratch, "space.yaml")
        file.write_text(yaml.safe_dump(space))

        def watch() -> None:
            while not ended.wait(0.5):
                samples.append(sample(out))

        threading.Thread(target=watch, daemon=True).start()
        request = Request(out, str(file), services=Services(workers=WORKERS))
        run_search(simulate(subjects=10), request, Observer(), lambda *_: None)
        ended.set()
        return [*samples, sample(out)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=5000)
    samples = watched_search(max(EARLY, parser.parse_args().fits))
    total = int(samples[-1]["ledger"])
    assert samples[-1]["mlflow"] == total, "MLflow lacks fits"
    # The validate stage's fits are real, and a config that TPE proposes twice is fitted once.
    late = max(EARLY, total - 50)
    began = [one for one in samples if not one.get("ledger")][-1]["clock"]
    print(f"{total:,} fits, mean load {np.mean([one['load'] for one in samples]):.1f} on {os.cpu_count()} cores")
    rates = {}
    for count in COUNTS:
        rates[count] = total / (next(one for one in samples if one.get(count) == total)["clock"] - began)
    print(f"fits a second: {rates['ledger']:.1f} into the ledger, {rates['mlflow']:.1f} into MLflow too ", end="")
    print(f"(target {TARGET_RATE})\n")
    print(f"{'ms a fit':<28}{f'at {EARLY}':>8}{f'at {late:,}':>10}  ratio (target {TARGET_SLOWDOWN})")
    rows = {f"wall clock, {count}": ("clock", count) for count in COUNTS}
    rows |= {f"CPU, {part} process": (part, count) for part, (_, count) in PARTS.items()}
    for name, (what, count) in rows.items():
        early, later = (1000 * per_fit(samples, what, count, end) for end in (EARLY, late))
        print(f"{name:<28}{early:>8.1f}{later:>10.1f}{later / early:>7.2f}")


if __name__ == "__main__":
    main()
