"""What a model loses on unseen people when a tenth of its 64 channels are filled: at most 3 points.

The 24 people of eegmmidb_imagery.npz are split in three. An `instant` search on two parts gives the model for the
third, whose trials are saved without 6 channels and read as `predict` reads them. Each person loses other channels in
each draw. The regression is what filling uses; splines are what a model without a stored covariance gets.
"""

import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn.metrics import balanced_accuracy_score

from autotransfer import Model, Trials, load
from autotransfer.reading.read import read_trials
from autotransfer.trials.channel_names import indices

PARTS, GONE, DRAWS = 3, 6, 10
# Those that carry most of imagined hand movement.
MOTOR = ("C3", "C4", "CP3", "CP4", "FC3", "FC4")
MOST_POINTS = 3


def save(trials: Trials, path: Path, gone: list[int]) -> Path:
    arrays = {"X": np.delete(trials.X, gone, axis=1), "ch_names": np.delete(trials.ch_names or (), gone)}
    np.savez(path, y=trials.y, subject=trials.subject, sfreq=trials.sfreq, **arrays)
    return path


def searched(trials: Trials, folder: Path) -> Model:
    command = ["search", str(save(trials, folder / "known.npz", [])), "--space", "instant", "--workers", "0"]
    subprocess.run([sys.executable, "-m", "autotransfer", *command, "--out", str(folder / "run")], check=True)
    return load(folder / "run")


def scores(model: Model, person: Trials, gone: list[int], folder: Path) -> dict[str, float]:
    """The person's balanced accuracy under each way of filling the channels that are gone."""
    path = save(person, folder / "new.npz", gone)
    layouts = {"regression": model.layout, "splines": replace(model.layout, covariance=None)}
    ways = {name: read_trials(path, {"missing_channels": "fill"}, layout=layout) for name, layout in layouts.items()}
    zeroed = person.X.copy()
    zeroed[:, gone] = 0
    return {name: accuracy(model, trials) for name, trials in (ways | {"zeros": replace(person, X=zeroed)}).items()}


def accuracy(model: Model, person: Trials) -> float:
    return 100 * balanced_accuracy_score(person.y, model.classes_[model.classify(person).argmax(axis=1)])


def main() -> int:
    trials = read_trials(Path(os.environ["AUTOTRANSFER_TEST_DATA"], "trials", "eegmmidb_imagery.npz"))
    assert trials.subject is not None and trials.ch_names is not None
    motor = [index for index in indices(MOTOR, trials.ch_names) if index is not None]
    rng, people = np.random.default_rng(0), np.unique(trials.subject)
    found: dict[tuple[str, str], list[float]] = defaultdict(list)
    whole = []
    for part in range(PARTS):
        unseen = people[part::PARTS]
        with tempfile.TemporaryDirectory() as folder:
            model = searched(trials.take(~np.isin(trials.subject, unseen)), Path(folder))
            for name in unseen:
                person = trials.take(trials.subject == name)
                whole.append(accuracy(model, person))
                drawn = [rng.choice(len(trials.ch_names), GONE, replace=False).tolist() for _ in range(DRAWS)]
                for kind, draws in (("at random", drawn), ("over the motor cortex", [motor])):
                    each = [scores(model, person, gone, Path(folder)) for gone in draws]
                    for way in each[0]:
                        found[kind, way].append(float(np.mean([draw[way] for draw in each])))
    losses = {}
    print(f"\nWith all channels: {np.mean(whole):.1f}")
    print(
        f"\n{GONE} channels gone      filled by      accuracy  points lost (± standard error over {len(people)} people)"
    )
    for (kind, way), values in found.items():
        lost = np.subtract(whole, values)
        losses[kind, way] = lost.mean()
        print(
            f"{kind:22} {way:14} {np.mean(values):7.1f}  {lost.mean():5.1f} ± {lost.std(ddof=1) / len(lost) ** 0.5:.1f}"
        )
    return int(losses["at random", "regression"] > MOST_POINTS)


if __name__ == "__main__":
    sys.exit(main())
