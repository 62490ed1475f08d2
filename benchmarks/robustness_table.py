"""The tables of docs/robustness.md: EEGNet with each augmentation and each evolution, on people it has not seen.

    python -m benchmarks.robustness_table uci_emg --folds 0 1 2

Finished rows are kept in --out, so the same command resumes. It fails if evolution misses its target on uci_emg.
"""

import argparse
import json
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from autotransfer import CensoredClassifier
from autotransfer.data.folds import subject_folds
from autotransfer.data.read import read_trials
from autotransfer.data.trials import Trials
from autotransfer.evaluation.robustness import measure_robustness
from autotransfer.training.augmentations import AUGMENTATIONS
from autotransfer.training.evolution import evolutions
from autotransfer.training.metrics import balanced_accuracy

FOLDS = 3
MAGNITUDE = 0.5
ATTACKED_TRIALS = 400
MIN_PGD_GAIN, MAX_CLEAN_LOSS = 0.20, 0.03
RECIPES: dict[str, dict[str, Any]] = {
    "plain": {},
    **{name: {"evolution": name} for name in evolutions},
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
    figures = measure_robustness(fit(1).model_, test, ATTACKED_TRIALS)
    corrupted = 1 - figures["mean_corruption_error"]
    return {"clean": figures["clean"], "corrupted": corrupted, **figures["attacks"], "eighth": eighth}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("set", help="a file in $AUTOTRANSFER_TEST_DATA/trials, without .npz")
    parser.add_argument("--folds", type=int, nargs="+", choices=range(FOLDS), default=range(FOLDS))
    parser.add_argument("--out", type=Path, default=Path("runs/robustness"))
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    trials = read_trials(Path(os.environ["AUTOTRANSFER_TEST_DATA"], "trials", f"{arguments.set}.npz"))
    arguments.out.mkdir(parents=True, exist_ok=True)
    rows = []
    for fold in arguments.folds:
        for name, recipe in RECIPES.items():
            kept = arguments.out / f"{arguments.set}-{fold}-{name}.json"
            if not kept.exists():
                kept.write_text(json.dumps(measure(trials, fold, recipe)))
                print(kept.stem, kept.read_text(), file=sys.stderr)
            rows.append({"training": name, **json.loads(kept.read_text())})
    table = pd.DataFrame(rows).groupby("training", sort=False).mean()
    print("| training |", *(f"{column} |" for column in table))
    print("| --- " * (1 + table.shape[1]) + "|")
    for name, row in table.iterrows():
        print(f"| {name} |", *(f"{100 * value:.1f} |" for value in row))
    gain = table.loc[list(evolutions)] - table.loc["plain"]
    if arguments.set == "uci_emg" and (gain["pgd_0.1"].min() < MIN_PGD_GAIN or gain["clean"].min() < -MAX_CLEAN_LOSS):
        sys.exit(f"Missed: evolution should add {MIN_PGD_GAIN} under PGD 0.1 and lose at most {MAX_CLEAN_LOSS} clean.")


if __name__ == "__main__":
    main()
