"""EEGNet with each augmentation, policy and evolution, on unseen people.

    python -m benchmarks.robustness_table uci_emg --folds 0 1 2

Finished rows are kept in --out, so the same command resumes. It fails if a policy loses more than 3 points of clean
accuracy, or if evolution misses its target on uci_emg.
"""

import argparse
import json
import os
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from autotransfer import CensoredClassifier
from autotransfer.analysis.robustness.measure import measure_robustness
from autotransfer.candidates.networks.augmentations import AUGMENTATIONS
from autotransfer.candidates.networks.evolution import evolutions
from autotransfer.candidates.networks.policies import policies
from autotransfer.reading.read import read_trials
from autotransfer.trials.folds import subject_folds
from autotransfer.trials.tasks import balanced_accuracy
from autotransfer.trials.trials import Trials

FOLDS = 3
MAGNITUDE = 0.5
ATTACKED_TRIALS = 400
MIN_PGD_GAIN, MAX_CLEAN_LOSS = 0.20, 0.03
RECIPES: dict[str, dict[str, Any]] = {
    "plain": {},
    **{name: {"evolution": name} for name in evolutions},
    **{name: {"policy": name} for name in policies},
    **{name: {"augment": {name: MAGNITUDE}} for name in AUGMENTATIONS},
}


def measure(trials: Trials, fold: int, recipe: dict[str, Any]) -> dict[str, float]:
    names, subject = np.unique(trials.subject, return_inverse=True)
    unseen = np.isin(subject, subject_folds(len(names), FOLDS, seed=0)[fold].test)
    train, test = trials.take(~unseen), trials.take(unseen)

    def fit(fraction: float) -> CensoredClassifier:
        classifier = CensoredClassifier("eegnet", sfreq=trials.sfreq, train_fraction=fraction, **recipe)
        return classifier.fit(train.X, train.y, groups=train.subject)

    eighth = balanced_accuracy(test.y, fit(1 / 8).predict(test.X))
    start = time.process_time()
    model = fit(1).model_
    seconds = time.process_time() - start
    figures = measure_robustness(model, test, ATTACKED_TRIALS)
    corrupted = 1 - figures["mean_corruption_error"]
    return {"clean": figures["clean"], "corrupted": corrupted, **figures["attacks"], "eighth": eighth, "cost": seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("set", help="a file in $AUTOTRANSFER_TEST_DATA/trials, without .npz")
    parser.add_argument("--folds", type=int, nargs="+", choices=range(FOLDS), default=range(FOLDS))
    parser.add_argument("--trainings", nargs="+", choices=list(RECIPES), default=list(RECIPES), help="besides plain")
    parser.add_argument("--out", type=Path, default=Path("runs/robustness"))
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    trials = read_trials(Path(os.environ["AUTOTRANSFER_TEST_DATA"], "trials", f"{arguments.set}.npz"))
    arguments.out.mkdir(parents=True, exist_ok=True)
    rows = []
    for fold in arguments.folds:
        for name in dict.fromkeys(["plain", *arguments.trainings]):
            kept = arguments.out / f"{arguments.set}-{fold}-{name}.json"
            if not kept.exists():
                kept.write_text(json.dumps(measure(trials, fold, RECIPES[name])))
                print(kept.stem, kept.read_text(), file=sys.stderr)
            rows.append({"training": name, **json.loads(kept.read_text())})
    table = pd.DataFrame(rows).groupby("training", sort=False).mean()
    table["cost"] /= table.loc["plain", "cost"]
    print("| training |", *(f"{column} |" for column in table))
    print("| --- " * (1 + table.shape[1]) + "|")
    for name, row in table.iterrows():
        print(f"| {name} |", *(f"{100 * value:.1f} |" for value in row.drop("cost")), f"{row['cost']:.1f} |")
    gains = table - table.loc["plain"]
    if gains[gains.index.isin(list(policies))]["clean"].min() < -MAX_CLEAN_LOSS:
        sys.exit(f"Missed: a policy should lose at most {MAX_CLEAN_LOSS} of clean accuracy.")
    gain = gains[gains.index.isin(list(evolutions))]
    if arguments.set == "uci_emg" and (gain["pgd_0.1"].min() < MIN_PGD_GAIN or gain["clean"].min() < -MAX_CLEAN_LOSS):
        sys.exit(f"Missed: evolution should add {MIN_PGD_GAIN} under PGD 0.1 and lose at most {MAX_CLEAN_LOSS} clean.")


if __name__ == "__main__":
    main()
