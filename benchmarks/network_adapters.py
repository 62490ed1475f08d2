"""What the adapters for networks add on unseen people's unlabelled recordings, alone and in the search's blend.

    python -m benchmarks.network_adapters uci_emg eegmat ssvep_exo

Each network is trained on four folds, with one seed. A blend is chosen without the fold that it is scored on. `skewed`
adapts on trials of which 70% are one class. It fails if adapting one person takes more than a second of CPU time.
"""

import argparse
import os
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from autotransfer.analysis.adaptation.attempts import SKEWED, Attempt, NewPerson, skewed_rows
from autotransfer.analysis.adaptation.blends import blends_without_each
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.loop import train
from autotransfer.candidates.population import population_of
from autotransfer.models.adapters.base import UNLABELLED, adapters
from autotransfer.models.committee import Committee
from autotransfer.models.person import ZERO_SHOT, no_labels
from autotransfer.reading.read import read_trials
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold, subject_folds

FOLDS = 4
MOST_SECONDS = 1.0
RECIPE = {"epochs": 12, "min_batches": 16, "learning_rate": 0.005}
NETWORKS: dict[str, dict[str, Any]] = {
    "covariance": {"encoder_options": {"bands": 2, "shrinkage": 0.1}, "learning_rate": 0.003},
    "log_power": {"encoder_options": {"noise": 0.5}},
    "eegnet": {},
}
ON_THE_LATENT = ("centring", "offset", "posterior")
FOR_NETWORKS = ("batch_statistics", "class_confusion")
BLENDS = {"blend without": ON_THE_LATENT, "blend with": ON_THE_LATENT + FOR_NETWORKS}


def new_people(data: Dataset, config: Config, fold: Fold, seconds: list[float]) -> Iterator[NewPerson]:
    """Train on the fold, and adapt to each of its test subjects. How long that takes is appended to `seconds`."""
    trained = train(data, config, fold, 0)
    latents = trained.inputs.latents(torch.from_numpy(trained.rows))
    aside = data.rows_of(fold.validation)
    unseen = aside, trained.inputs.latents(torch.from_numpy(aside))
    trained.inputs.network.population = population_of(data, trained.rows, latents, unseen)
    committee = Committee([trained.inputs.network])
    for subject in fold.test:
        rows, person = data.rows_of((subject,)), NewPerson(str(data.subjects[subject]), fold.index, {})
        readings, label = committee.read(torch.from_numpy(data.X[rows])), data.target[rows]
        for way, shown in ((UNLABELLED, np.arange(len(rows))), (SKEWED, skewed_rows(label, person.name))):
            seen, logits = readings.take(torch.from_numpy(shown), signal=True), {ZERO_SHOT: readings.logits.numpy()}
            for name in ON_THE_LATENT + FOR_NETWORKS:
                adapter, start = adapters[name](committee), time.process_time()
                state = adapter.learn(seen, no_labels(len(seen)))
                seconds.append(time.process_time() - start)
                logits[name] = adapter.logits(state, readings).numpy()
            person.attempts[way] = Attempt(label, logits)
        yield person


def limited_to(person: NewPerson, names: Sequence[str]) -> NewPerson:
    attempts = {
        way: Attempt(attempt.label, {name: attempt.logits[name] for name in (ZERO_SHOT, *names)})
        for way, attempt in person.attempts.items()
    }
    return replace(person, attempts=attempts)


def scores(people: list[NewPerson]) -> Iterator[dict[str, Any]]:
    """A row for each person and way: the balanced accuracy of each adapter alone, and of each blend."""
    chosen = {key: blends_without_each([limited_to(one, names) for one in people]) for key, names in BLENDS.items()}
    for person in people:
        for way, attempt in person.attempts.items():
            blends = {name: {name: 1.0} for name in attempt.logits}
            blends |= {key: dict(choose(person)[UNLABELLED]) for key, choose in chosen.items()}
            yield {"way": way} | {name: 100 * attempt.score(blend) for name, blend in blends.items()}


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sets", nargs="+", help="files in $AUTOTRANSFER_TEST_DATA/trials, without .npz")
    parser.add_argument("--networks", nargs="+", choices=list(NETWORKS), default=list(NETWORKS))
    given = parser.parse_args()
    if "AUTOTRANSFER_TEST_DATA" not in os.environ:
        parser.error("set AUTOTRANSFER_TEST_DATA to the folder that holds trials/")
    torch.set_num_threads(1)
    rows, seconds = [], list[float]()
    for name in given.sets:
        data = Dataset.of(read_trials(Path(os.environ["AUTOTRANSFER_TEST_DATA"], "trials", f"{name}.npz")))
        for encoder in given.networks:
            config = Config.parse(RECIPE | NETWORKS[encoder] | {"encoder": encoder})
            folds = subject_folds(len(data.subjects), FOLDS, seed=0)
            people = [person for fold in folds for person in new_people(data, config, fold, seconds)]
            rows += [{"set": name, "network": encoder} | row for row in scores(people)]
    table = pd.DataFrame(rows).groupby(["way", "set", "network"], sort=False).mean().sort_index(ascending=False)
    print(table.round(1).to_string(), table.groupby("way", sort=False).mean().round(1).to_string(), sep="\n\n")
    print(f"The slowest adaptation took {max(seconds):.2f} CPU seconds.")
    if max(seconds) > MOST_SECONDS:
        sys.exit(f"Missed: adapting one person should take at most {MOST_SECONDS:g} s.")


if __name__ == "__main__":
    main()
