"""A t-SNE picture of the latents of trials as they evolve, as in Figure 3 of the robust-decoding paper.

python -m benchmarks.evolution_latents trials.npz latents.png
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure
from sklearn.manifold import TSNE

from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.evolution import evolutions
from autotransfer.candidates.networks.evolution.base import shifted_drift
from autotransfer.candidates.networks.loop import Trained, train
from autotransfer.reading.read import read_trials
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold

STEPS = (0, 3, 5)
DRAWN_TRIALS = 400
# The paper's settings for the data set of that figure.
RECIPE = {"encoder": "shallow_cnn", "normalize": "trial", "evolution": "hamiltonian"}
OPTIONS = {"rate": 0.05, "gamma": 0.3, "beta": 0.003}


def latents(trained: Trained, rows: np.ndarray, label: np.ndarray, steps: int) -> np.ndarray:
    """The latents of the trials after so many steps of evolution against the trained network."""
    network, dynamics = trained.inputs.network, evolutions[RECIPE["evolution"]]
    x = trained.inputs.scaled(torch.from_numpy(rows))
    if steps:
        with shifted_drift(network, torch.from_numpy(label).to(x.device), beta=0) as drift:
            x = dynamics(dynamics.Options.parse(OPTIONS | {"steps": steps}))(x, drift)
    with torch.no_grad():
        return network.encode(x).cpu().numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("figure", type=Path)
    parser.add_argument("--epochs", type=int, default=30)
    given = parser.parse_args()
    data = Dataset.of(read_trials(given.data))
    config = Config.parse(RECIPE | {"evolution_options": OPTIONS, "epochs": given.epochs})
    trained = train(data, config, Fold(0, tuple(range(len(data.subjects)))), seed=0)
    rows = np.random.default_rng(0).permutation(trained.rows)[:DRAWN_TRIALS]
    label = data.target[rows]
    torch.manual_seed(0)
    # One embedding of all three, so that the panels share their axes.
    together = np.concatenate([latents(trained, rows, label, steps) for steps in STEPS])
    planes = np.split(TSNE(perplexity=min(30, len(rows)), random_state=0).fit_transform(together), len(STEPS))
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    for axes, steps, plane in zip(figure.subplots(1, len(STEPS), sharex=True, sharey=True), STEPS, planes, strict=True):
        for index, name in enumerate(data.classes):
            axes.scatter(*plane[label == index].T, s=8, label=str(name).replace("$", r"\$"))
        axes.set(title=f"after {steps} steps" if steps else "as recorded", xticks=[], yticks=[])
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(given.figure, dpi=110)


if __name__ == "__main__":
    main()
