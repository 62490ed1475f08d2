"""The cost of a censored training step, as a multiple of an uncensored one, at 128 × 22 × 400.

Exits with 1 if EEGNet misses a target: 1.5 times, or 3 times for MIGE.
"""

import argparse
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from autotransfer.candidates.networks.batches import Batches
from autotransfer.candidates.networks.censors.base import censors
from autotransfer.candidates.networks.censors.censor import MODES
from autotransfer.candidates.networks.censors.mige import ESTIMATORS
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.inputs import Inputs
from autotransfer.candidates.networks.step import Step
from autotransfer.models.decoders.network import Network
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.simulate import simulate

SUBJECTS = (8, 80)
TRIALS, CHANNELS, SAMPLES, CLASSES = 1280, 22, 400, 4
STEPS = 7
TARGET, MIGE_TARGET = 1.5, 3.0


def timed_step(data: Dataset, config: Config) -> Callable[[], float]:
    """A function that takes the next step of an epoch and returns its seconds of CPU time."""
    network = Network(config, data.signal, CLASSES)
    network.gain.fill_(data.power.mean() ** -0.5)
    step = Step(Inputs(data, network), config, torch.ones(CLASSES), [len(data.subjects)])
    batches = iter(Batches(data.subject, CLASSES, config, np.random.default_rng(0)))

    def take() -> float:
        start = time.process_time()
        rows = next(batches)
        step(*map(torch.from_numpy, (rows, data.target[rows], data.subject[rows])), config.strength)
        return time.process_time() - start

    take()
    return take


def ratio(data: Dataset, encoder: str, censoring: dict[str, Any]) -> float:
    """The two kinds of step take turns, so that a busy machine slows both."""
    plain, censored = (timed_step(data, Config.parse({"encoder": encoder} | keys)) for keys in ({}, censoring))
    return float(np.median([censored() / plain() for _ in range(STEPS)]))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--encoder", default="eegnet")
    encoder = parser.parse_args().encoder
    torch.set_num_threads(1)
    torch.manual_seed(0)
    sets = [
        Dataset.of(
            simulate(subjects=count, trials=TRIALS // count, channels=CHANNELS, samples=SAMPLES, classes=CLASSES)
        )
        for count in SUBJECTS
    ]
    variants: list[tuple[str, dict[str, str]]] = [(name, {}) for name in censors if name != "mige"]
    variants += [("mige", {"score_estimator": estimator}) for estimator in ESTIMATORS]
    variants += [(name, {"length_scale": "perplexity"}) for name in ("mmd", "mige")]

    print(f"Each entry: with {SUBJECTS[0]} subjects / with {SUBJECTS[1]}.\n")
    print("| censor |", *(f"{mode} |" for mode in MODES))
    print("| --- " * (1 + len(MODES)) + "|")
    missed = []
    for name, options in variants:
        title = ", ".join([name, *options.values()])
        ratios = [
            [ratio(data, encoder, {"censor": name, "mode": mode, "censor_options": options}) for data in sets]
            for mode in MODES
        ]
        print(f"| {title} |", *(f"{few:.2f} / {many:.2f} |" for few, many in ratios), flush=True)
        if encoder == "eegnet" and np.max(ratios) > (MIGE_TARGET if name == "mige" else TARGET):
            missed.append(title)
    print("\nMissed the target: " + "; ".join(missed) if missed else "")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
