"""One small search, end to end, against the same search written with braindecode and Optuna on the same cores.

Both try a grid of EEGNets on the first folds, then train the best on every fold. Exits with 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict
from pathlib import Path

import numpy as np
import yaml
from scipy import stats

from autotransfer.data.folds import subject_folds
from benchmarks.eegnet_step import braindecode_python
from benchmarks.searches import search, trials_folder

TARGET = 8
GRID = {"learning_rate": [0.001, 0.004], "dropout": [0.25, 0.5]}
FOLDS, TUNE_FOLDS = 4, 2
OUR_SIZES = {"kernel": 64, "pool": 4, "separable_kernel": 16, "separable_pool": 8}
THEIR_SIZES = {"kernel_length": 64, "pool1_kernel_size": 4, "depthwise_kernel_length": 16, "pool2_kernel_size": 8}


def ours(data: Path, folder: Path, epochs: int) -> list[float]:
    parameters = {"learning_rate": GRID["learning_rate"], "encoder_options.dropout": GRID["dropout"]}
    space = {
        "folds": FOLDS,
        "fixed": {"encoder": "eegnet", "encoder_options": OUR_SIZES, "epochs": epochs, "checkpoint": "last"},
        "backbone": {"folds": TUNE_FOLDS, "keep": 1, "parameters": parameters},
    }
    (folder / "space.yaml").write_text(yaml.safe_dump(space))
    scores = search(data, folder / "run", "--space", folder / "space.yaml")["estimate"]["subjects"]
    return list(scores.values())


def theirs(data: Path, folder: Path, epochs: int) -> list[float]:
    folds = [asdict(fold) for fold in subject_folds(len(np.unique(np.load(data)["subject"])), FOLDS, seed=0)]
    plan = {"grid": GRID, "epochs": epochs, "tune_folds": TUNE_FOLDS, "sizes": THEIR_SIZES, "folds": folds}
    (folder / "plan.json").write_text(json.dumps(plan))
    command = [braindecode_python(), Path(__file__).with_name("braindecode_search.py"), data, folder / "plan.json"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=15)
    epochs, seconds, scores = parser.parse_args().epochs, {}, {}
    for run in (ours, theirs):
        with tempfile.TemporaryDirectory() as scratch:
            start = time.perf_counter()
            scores[run] = run(trials_folder() / "eegmmidb_imagery.npz", Path(scratch), epochs)
            seconds[run] = time.perf_counter() - start
        accuracy = f"{np.mean(scores[run]):.3f} ± {stats.sem(scores[run]):.3f}"
        print(f"{run.__name__}: {seconds[run]:.0f} s, balanced accuracy {accuracy} (standard error)", flush=True)
    ratio = seconds[theirs] / seconds[ours]
    print(f"{ratio:.1f} times faster (target {TARGET})")
    worse = stats.ttest_ind(scores[ours], scores[theirs], alternative="less").pvalue < 0.05
    return int(ratio < TARGET or worse)


if __name__ == "__main__":
    sys.exit(main())
