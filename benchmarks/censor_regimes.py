"""When censoring helps: its gain over the uncensored twin on unseen people, as the training set and the network vary.

    python -m benchmarks.censor_regimes --figure docs/images/censoring.png

λ is not tuned: it is the third and the fourth of five steps over the censor's range. A censored fit and its twin share
their trials, batches and starting weights. The people of a test fold share one network, so the fold is the unit of the
intervals. Finished fits are kept in --out, so the same command resumes.
"""

import argparse
import json
import math
import os
import time
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from scipy import stats

from autotransfer.candidates.networks.censors.base import censors
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.loop import train
from autotransfer.reading.read import read_trials
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.simulate import simulate
from autotransfer.trials.tasks import balanced_accuracy

TWIN = "twin"
RECIPE = {"encoder": "covariance", "epochs": 20, "min_batches": 16, "learning_rate": 0.002}
# The divergence paper's network, trained until it knows its training trials by heart.
LARGE = {"encoder": "cnn1d", "classifier_layers": 2, "normalize": "trial", "checkpoint": "last", "epochs": 12}
SHOWN_GAINS = (-10, 10)
COLOURS = {"marginal": "#d55e00", "conditional": "#0072b2"}
# The place of each among five values of λ over a censor's range.
STRENGTHS = {"moderate": 2, "strong": 3}
VARIANTS = {f"{mode}, {strength}": (mode, strength) for mode in COLOURS for strength in STRENGTHS}


@dataclass(frozen=True)
class Regime:
    """A training set of `people` with up to `trials` each, and the keys of the config that differ from RECIPE.

    Each person has `skew` trials of one class for each trial of any other. Test people keep all their trials.
    """

    people: int = 12
    trials: int = 60
    skew: float = 1.0
    recipe: dict[str, Any] = field(default_factory=dict)
    folds: int = 6


SHORTCUTS = {
    "class shares 3:1": Regime(skew=3, folds=12),
    "class shares 10:1": Regime(skew=10, folds=12),
    "class shares 10:1, large batches": Regime(skew=10, recipe={"batch_size": 256, "min_batches": 1, "epochs": 100}),
    "one label a person": Regime(skew=math.inf, folds=12),
}
REGIMES = {
    "12 people, 60 trials each": Regime(),
    "4 people": Regime(people=4),
    "26 people": Regime(people=26),
    "20 trials each": Regime(trials=20),
    "latent of 8": Regime(recipe={"encoder_options": {"latent": 8}}),
    "latent of 256, no noise": Regime(recipe={"encoder_options": {"latent": 256, "noise": 0}}),
    "5 epochs": Regime(recipe={"epochs": 5}),
    "60 epochs": Regime(recipe={"epochs": 60}),
    **SHORTCUTS,
}
WAVEFORM = {"encoder": "waveform"}
STUDIES = {
    "simulated rhythm": REGIMES,
    "eegmat": REGIMES,
    "uci_emg": REGIMES,
    "other sets and networks": {
        "uci_erp": Regime(people=17, recipe=WAVEFORM),
        "uci_erp, class shares 10:1": Regime(people=17, skew=10, recipe=WAVEFORM, folds=10),
        "uci_erp, its two groups": Regime(people=17, recipe=WAVEFORM, folds=10),
        "uci_erp, large network": Regime(people=17, recipe=LARGE),
        "simulated, large network": Regime(people=8, trials=100, recipe=LARGE),
        "eegmmidb_imagery, class shares 4:1": Regime(people=22, skew=4, recipe={"encoder": "power_map"}, folds=12),
    },
}


@lru_cache(maxsize=1)
def real_set(name: str, by_group: bool = False) -> Dataset:
    trials = read_trials(Path(os.environ["AUTOTRANSFER_TEST_DATA"], "trials", f"{name}.npz"))
    if name == "uci_erp":
        # A third of the channels, and half the rate, which loses nothing of a signal below 30 Hz.
        trials = replace(trials, X=np.ascontiguousarray(trials.X[:, ::3, ::2]), sfreq=64.0, ch_names=None)
    if by_group:
        trials = replace(trials, y=np.char.startswith(trials.subject.astype(str), "co2a"))
    return Dataset.of(trials)


def data_of(study: str, regime: str, fold: int) -> Dataset:
    """Every fold of a simulation has people of its own."""
    if study == "simulated rhythm":
        return Dataset.of(simulate(subjects=48, effect=0.5, seed=fold))
    if regime.startswith("simulated"):
        return Dataset.of(simulate("evoked", subjects=48, trials=100, samples=64, seed=fold))
    return real_set(regime.partition(",")[0], "groups" in regime) if study.startswith("other") else real_set(study)


def split(data: Dataset, regime: Regime, index: int) -> tuple[Dataset, Fold]:
    """The data with the unused training trials given to nobody, and the fold."""
    people = np.random.default_rng(0).permutation(len(data.subjects))
    # Where people have one label each, every fold gets some of each label.
    lowest_label = np.array([data.target[data.subject == person].min() for person in people])
    people = people[lowest_label.argsort(kind="stable")]
    test = people[index :: regime.folds]
    rng = np.random.default_rng([1, index])
    training = rng.permutation(np.setdiff1d(people, test))[: regime.people]
    used = np.isin(data.subject, test)
    for place, person in enumerate(training):
        rows = rng.permutation(data.rows_of((person,)))
        if regime.skew > 1:
            favoured = place % len(data.classes)
            cells = [rows[data.target[rows] == label] for label in range(len(data.classes))]
            others = round(len(cells[favoured]) / regime.skew)
            kept = [cell if label == favoured else cell[:others] for label, cell in enumerate(cells)]
            rows = rng.permutation(np.concatenate(kept))
        used[rows[: regime.trials]] = True
    fold = Fold(index, tuple(training), (), tuple(test))
    return replace(data, subject=np.where(used, data.subject, -1)), fold


def fit(data: Dataset, fold: Fold, recipe: dict[str, Any]) -> dict[str, float]:
    start = time.process_time()
    trained = train(data, Config.parse(RECIPE | recipe), fold, seed=0)

    def accuracy(rows: np.ndarray) -> float:
        logits = trained.inputs.network.classifier(trained.inputs.latents(torch.from_numpy(rows)))
        return 100 * balanced_accuracy(data.target[rows], logits.argmax(1).cpu().numpy())

    scores = {"train": accuracy(trained.rows), "test": accuracy(data.rows_of(fold.test))}
    return scores | {"seconds": time.process_time() - start}


def run(censor: str, studies: list[str], only: str, out: Path) -> pd.DataFrame:
    """One row a fit. Those that `out` lacks are run and appended to it."""
    keys = ("study", "regime", "fold", "censor", "variant")
    stored = map(json.loads, out.read_text().splitlines()) if out.exists() else ()
    done = {tuple(row[key] for key in keys): row for row in stored}
    steps = np.geomspace(*censors[censor].strengths, 5)
    variants: dict[tuple[str, str], dict[str, Any]] = {("none", TWIN): {}}
    for variant, (mode, strength) in VARIANTS.items():
        variants[censor, variant] = {"censor": censor, "mode": mode, "strength": steps[STRENGTHS[strength]]}
    regimes = [(study, *item) for study in studies for item in STUDIES[study].items() if only in item[0]]
    rows = []
    for study, name, regime in regimes:
        for index in range(regime.folds):
            prepared = None
            for variant, recipe in variants.items():
                key = (study, name, index, *variant)
                if key not in done:
                    prepared = prepared or split(data_of(study, name, index), regime, index)
                    done[key] = dict(zip(keys, key, strict=True)) | fit(*prepared, regime.recipe | recipe)
                    with out.open("a") as file:
                        print(json.dumps(done[key]), file=file)
                rows.append(done[key])
    return pd.DataFrame(rows)


def gains(fits: pd.DataFrame) -> pd.DataFrame:
    """By study and regime: the twin's scores, and each variant's mean gain with half of its 95% interval."""
    rows = {}
    for key, group in fits.groupby(["study", "regime"], sort=False):
        test = group.pivot(index="fold", columns="variant", values="test")
        rows[key] = group[group["variant"] == TWIN][["train", "test"]].mean().to_dict()
        for variant in VARIANTS:
            gain = test[variant] - test[TWIN]
            rows[key] |= {variant: gain.mean(), f"{variant} ±": stats.t.ppf(0.975, len(gain) - 1) * gain.sem()}
    return pd.DataFrame.from_dict(rows, orient="index")


def draw(table: pd.DataFrame, path: Path) -> None:
    studies = table.index.unique(0)
    figure = Figure(figsize=(11, 10), layout="constrained")
    for axes, study in zip(figure.subplots(2, 2).flat, studies, strict=False):
        rows = table.loc[study]
        for offset, (variant, (mode, strength)) in zip(np.linspace(-0.3, 0.3, 4), VARIANTS.items(), strict=True):
            style = {
                "color": COLOURS[mode],
                "mfc": COLOURS[mode] if strength == "strong" else "white",
                "ms": 4,
                "lw": 1,
            }
            place = np.arange(len(rows)) + offset
            axes.errorbar(rows[variant], place, xerr=rows[f"{variant} ±"], fmt="o", label=variant, **style)
            for gain, height in zip(rows[variant], place, strict=True):
                if gain < SHOWN_GAINS[0]:
                    text = {"color": COLOURS[mode], "fontsize": 7, "va": "center", "bbox": {"color": "white", "pad": 0}}
                    axes.text(SHOWN_GAINS[0] + 0.4, height, f"◀ {gain:.0f}", **text)
        axes.set_yticks(range(len(rows)), [f"{name} ({test:.0f}%)" for name, test in rows["test"].items()])
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set(title=study, xlim=SHOWN_GAINS, ylim=(len(rows) - 0.5, -0.5))
        axes.grid(axis="x", alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(
        "Gain in balanced accuracy on unseen people, in points, with 95% intervals. In brackets: uncensored"
    )
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--censor", choices=list(censors), default="adversarial")
    parser.add_argument("--studies", nargs="+", choices=list(STUDIES), default=list(STUDIES))
    parser.add_argument("--only", default="", help="run the regimes whose name holds this text")
    parser.add_argument("--out", type=Path, default=Path("runs/censor_regimes.jsonl"))
    parser.add_argument("--figure", type=Path)
    given = parser.parse_args()
    if "AUTOTRANSFER_TEST_DATA" not in os.environ and given.studies != ["simulated rhythm"]:
        parser.error("set AUTOTRANSFER_TEST_DATA to the folder that holds trials/")
    torch.set_num_threads(1)
    given.out.parent.mkdir(parents=True, exist_ok=True)
    fits = run(given.censor, given.studies, given.only, given.out)
    if fits.empty:
        parser.error(f"no regime's name holds '{given.only}'")
    table = gains(fits)
    print(table.round(1).to_string())
    print(f"{len(fits)} fits, {fits['seconds'].sum():.0f} CPU seconds")
    if given.figure:
        draw(table, given.figure)


if __name__ == "__main__":
    main()
