"""What a confound costs, how much of it `--nuisance` wins back, and whether `controlled` foretells what is left.

The trials are real and the confound is planted: each person is given an amplifier that goes with the class in training.
A third of the people are kept out of the search, and scored under every amplifier, so that it tells nothing of them.
"""

import argparse
import json
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats

from autotransfer import AutoTransferClassifier, Trials, read
from autotransfer.files import write_json
from autotransfer.trials.tasks import by_subject
from autotransfer.trials.weights import person_weights
from benchmarks.searches import trials_folder

WITHIN, ONE_LABEL = "classes within a person", "one label a person"
SETS = {
    "eegmat": ("trials/eegmat.npz", WITHIN),
    "uci_emg": ("trials/uci_emg.npz", WITHIN),
    "gait_parkinson": ("other_kinds/gait_parkinson.npz", ONE_LABEL),
    "uci_erp": ("trials/uci_erp.npz", ONE_LABEL),
}
WON_BACK = {WITHIN: 2 / 3, ONE_LABEL: 1 / 2}
LARGEST_GAP, LEAST_COVERAGE, LARGEST_COST = 4, 0.9, 1
CONTINUOUS = "age"


def gains(X: np.ndarray, sfreq: float) -> np.ndarray:
    """Each channel is 35% stronger or weaker."""
    return X * np.exp(0.3 * np.random.default_rng(0).choice([-1, 1], (X.shape[1], 1)))


def low_pass(X: np.ndarray, sfreq: float) -> np.ndarray:
    """A first-order filter at a tenth of the rate."""
    return signal.filtfilt(*signal.butter(1, 0.2), X)


def hum(X: np.ndarray, sfreq: float) -> np.ndarray:
    """Mains at 60 Hz, or what sampling folds it to, with a third of each channel's size."""
    phase = np.random.default_rng(0).uniform(0, 2 * np.pi, (len(X), 1, 1))
    return X + np.median(X.std(2), axis=0)[:, None] / 3 * np.sin(2 * np.pi * 60 * np.arange(X.shape[2]) / sfreq + phase)


KINDS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "gains": gains,
    "filter": low_pass,
    "hum": hum,
    CONTINUOUS: gains,
}


def recorded(trials: Trials, kind: str, level: np.ndarray) -> Trials:
    """The trials as an amplifier gives them that has each trial's `level`, from 0 to 1, of the fault."""
    X = trials.X + level[:, None, None] * (KINDS[kind](trials.X, trials.sfreq) - trials.X)
    column = 20 + 60 * level if kind == CONTINUOUS else np.where(level > 0.5, "B", "A")
    return replace(trials, X=X.astype(np.float32), columns={"planted": column})


def planted(trials: Trials, design: str, kind: str, strength: float, confounded: bool, seed: int) -> Trials:
    """`strength` is the share of a class's people, or trials, that have its usual amplifier."""
    rng, person = np.random.default_rng(seed), np.unique(trials.subject, return_inverse=True)[1]
    label = np.unique(trials.y, return_inverse=True)[1]
    upper, people = label > label.max() / 2, person.max() + 1
    if design == WITHIN:
        level = rng.permutation(np.linspace(0, 1, people))[person]
        usual = np.where(upper == (level > 0.5), 1, (1 - strength) / strength)
        kept = rng.random(len(label)) < (usual if confounded else usual.mean())
    else:
        group, level, kept = np.bincount(person, upper) > 0, np.empty(people), np.ones(len(label), bool)
        for side in (False, True):
            spread = stats.norm.ppf((rng.permutation(np.sum(group == side)) + 0.5) / np.sum(group == side))
            level[group == side] = stats.norm.cdf(spread + confounded * (2 * side - 1) * stats.norm.ppf(strength))
        level = level[person]
    return recorded(trials, kind, level if kind == CONTINUOUS else level.round()).take(kept)


def on_new_people(model: object, new: Trials, kind: str) -> float:
    label, person = (np.unique(each, return_inverse=True)[1] for each in (new.y, new.subject))
    scores = []
    for level in (1 / 6, 1 / 2, 5 / 6) if kind == CONTINUOUS else (0, 1):
        said = model.predict(recorded(new, kind, np.full(len(new), level)).X)
        scores.append(
            np.average(list(by_subject(new.y, said, new.subject).values()), weights=person_weights(label, person))
        )
    return float(np.mean(scores))


def measure(name: str, kind: str, strength: float, seed: int, space: str) -> list[dict]:
    """Four searches: without and with the confound, each without and with `--nuisance`."""
    path, design = SETS[name]
    trials = replace(read(trials_folder().parent / path), columns={}, onset=None, session=None)
    if name == "uci_erp":
        trials = replace(trials, y=np.where(np.char.startswith(trials.subject, "co2a"), "alcoholic", "control"))
    first_labels = pd.Series(trials.y).groupby(trials.subject).first().sort_values(kind="stable")
    is_new = np.isin(trials.subject, first_labels.index[(seed + list(KINDS).index(kind)) % 3 :: 3])
    rows = []
    for confounded, censored in product((False, True), repeat=2):
        search = AutoTransferClassifier(space, nuisance=("planted",) if censored else (), folds=5, workers=0)
        summary = search.fit(planted(trials.take(~is_new), design, kind, strength, confounded, seed)).summary_
        controlled, new = (
            summary["controlled"] or summary["estimate"],
            on_new_people(search.model_, trials.take(is_new), kind),
        )
        rows.append(
            {"design": design, "set": name, "kind": kind, "strength": strength, "seed": seed}
            | {"confounded": confounded, "censored": censored, "warned": bool(summary["confounds"])}
            | {"estimate": 100 * summary["estimate"]["mean"], "controlled": 100 * controlled["mean"], "new": 100 * new}
            | {"inside": controlled["interval"][0] <= new <= controlled["interval"][1]}
        )
    return rows


def judge(table: pd.DataFrame) -> int:
    new = table.pivot_table("new", ["design", "set", "kind", "strength", "seed"], ["confounded", "censored"])
    new.columns = ["no confound", "no confound, --nuisance", "confounded", "confounded, --nuisance"]
    for level in ("set", "kind", "strength"):
        print(new.groupby(["design", level]).mean().round(1).to_string(), end="\n\n")
    confounded = table[table["confounded"]]
    print(
        confounded.groupby(["design", "censored"])[["estimate", "controlled", "new", "inside", "warned"]]
        .mean()
        .round(2)
    )
    gap, checks = confounded["controlled"] - confounded["new"], {}
    for design, (clean, clean_censored, plain, censored) in new.groupby("design").mean().iterrows():
        share, cost = (censored - plain) / (clean - plain), clean - clean_censored
        checks[f"{design}: {share:.0%} of {clean - plain:.1f} points won back"] = share >= WON_BACK[design]
        checks[f"{design}: --nuisance costs {cost:.1f} points without a confound"] = cost <= LARGEST_COST
    checks[f"controlled lies {gap.mean():+.1f} points from new people on average"] = abs(gap.mean()) <= LARGEST_GAP
    checks[f"and {gap.abs().mean():.1f} in size, their own noise included"] = gap.abs().mean() <= LARGEST_GAP
    checks[f"its interval holds them in {confounded['inside'].mean():.0%}"] = (
        confounded["inside"].mean() >= LEAST_COVERAGE
    )
    print(*(text + ("" if met else ", MISSED") for text, met in checks.items()), sep="\n")
    return int(not all(checks.values()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--strengths", nargs="+", type=float, default=[0.8, 0.9])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--space", default="instant")
    parser.add_argument("--out", type=Path, default=Path("runs/confounds"), help="What is there is not measured again.")
    given, rows = parser.parse_args(), []
    (given.out / given.space).mkdir(parents=True, exist_ok=True)
    for seed, strength, kind, name in product(range(given.seeds), given.strengths, given.kinds, given.sets):
        path = given.out / given.space / f"{name}-{kind}-{strength}-{seed}.json"
        if not path.exists():
            with warnings.catch_warnings(action="ignore"):
                write_json(path, measure(name, kind, strength, seed, given.space))
        rows += json.loads(path.read_text())
    return judge(pd.DataFrame(rows))


if __name__ == "__main__":
    sys.exit(main())
