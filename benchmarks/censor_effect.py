"""What each censor does, over its range of λ, to the subject in the latent and to accuracy on unseen subjects.

A full table is 121 fits of a second or two each.
"""

import argparse
import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from sklearn.ensemble import ExtraTreesClassifier

from autotransfer.candidates.networks.censors.base import censors
from autotransfer.candidates.networks.censors.censor import MODES
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.loop import train
from autotransfer.candidates.networks.probe import probe
from autotransfer.reading.read import read_trials
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.tasks import balanced_accuracy

RECIPE = {"epochs": 25, "learning_rate": 2e-3}
STRENGTHS = 5
TREES = 30


class Experiment:
    """Every fourth subject is unseen, and every fourth trial of the others is kept back from training."""

    def __init__(self, data: Dataset, seed: int) -> None:
        self.seed = seed
        self.subject = data.subject
        unseen = data.subject % 4 == 0
        kept_back = ~unseen & (np.random.default_rng(0).permutation(len(unseen)) % 4 == 0)
        self.kept_back = np.flatnonzero(kept_back)
        self.unseen = [data.rows_of((subject,)) for subject in np.unique(data.subject[unseen])]
        self.data = replace(data, subject=np.where(kept_back, -1, data.subject))
        self.fold = Fold(0, tuple(np.unique(data.subject[~unseen])))

    def run(self, config: Config) -> str:
        trained = train(self.data, config, self.fold, self.seed)
        z = trained.inputs.latents(torch.arange(len(self.subject)))
        guess = trained.inputs.network.classifier(z).argmax(1).cpu().numpy()
        accuracy = np.mean([balanced_accuracy(self.data.target[rows], guess[rows]) for rows in self.unseen])
        z, rows, second_half = z.cpu(), trained.rows, ""
        if config.mode == "complementary":
            z, rest = z.tensor_split([z.shape[1] // 2], 1)
            second_half = f" ({100 * probe(rest[rows], self.subject[rows], self.seed)[0]:.0f})"
        linear = probe(z[rows], self.subject[rows], self.seed)[0]
        forest = ExtraTreesClassifier(TREES, min_samples_leaf=3, random_state=self.seed).fit(
            z[rows], self.subject[rows]
        )
        recognised = balanced_accuracy(self.subject[self.kept_back], forest.predict(z[self.kept_back]))
        return f"{100 * linear:.0f}{second_half} / {100 * recognised:.0f} / **{100 * accuracy:.0f}**"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", default="eegmat", help="a file in $AUTOTRANSFER_TEST_DATA/trials")
    parser.add_argument("--encoder", default="covariance")
    parser.add_argument("--censors", nargs="*", default=list(censors))
    parser.add_argument("--modes", nargs="+", default=MODES)
    parser.add_argument("--set", type=json.loads, default={}, help="further keys of the config, as JSON")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    if "AUTOTRANSFER_TEST_DATA" not in os.environ:
        parser.error("set AUTOTRANSFER_TEST_DATA to the folder that holds trials/")
    torch.set_num_threads(1)
    trials = read_trials(Path(os.environ["AUTOTRANSFER_TEST_DATA"], "trials", f"{given.data}.npz"))
    experiment = Experiment(Dataset.of(trials), given.seed)
    recipe = RECIPE | {"encoder": given.encoder} | given.set

    print(
        f"linear probe / forest / **accuracy**, in percent. A probe's chance is {100 / len(experiment.fold.train):.0f}."
    )
    print(f"Uncensored: {experiment.run(Config.parse(recipe))}\n")
    print("| censor | mode |", *(f"λ{step + 1} |" for step in range(STRENGTHS)))
    print("| --- " * (2 + STRENGTHS) + "|")
    for name in given.censors:
        for mode in given.modes:
            configs = [
                Config.parse(recipe | {"censor": name, "mode": mode, "strength": strength})
                for strength in np.geomspace(*censors[name].strengths, STRENGTHS)
            ]
            print(f"| {name} | {mode} |", *(f"{experiment.run(config)} |" for config in configs), flush=True)


if __name__ == "__main__":
    main()
