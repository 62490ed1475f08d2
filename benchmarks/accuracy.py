"""The default search beside the paper's recipe and a Riemannian pipeline, on every set in trials/.

Prints the tables of docs/results.md. The same command again resumes it. Exits with 1 if a target is missed.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfiltfilt
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline

from autotransfer.data.alignment import align
from autotransfer.data.read import read_trials
from autotransfer.data.trials import Trials
from autotransfer.evaluation.estimate import describe
from autotransfer.files import write_json
from autotransfer.training.metrics import by_subject
from benchmarks.searches import search, trials_folder

# Uncensored, and on the scale of the other rows: the full protocol takes days on a CPU.
PAPER_RECIPE = ("--space", "paper", "--trials", 0, "--folds", 6, "--epochs", 40)
PEER, ALIGNED_PEER, ALIGNED = "pyRiemann", "pyRiemann, aligned", "default, aligned"
MAX_MINUTES = 15
# A broadband covariance cannot tell flicker rates apart, so the peer is told them, as its users would.
PEER_BANDS = {"ssvep_exo": [(12.5, 13.5), (16.5, 17.5), (20.5, 21.5)]}


def peer_signal(trials: Trials, bands: list[tuple[float, float]] | None) -> np.ndarray:
    """With `bands`, a filtered copy of every channel for each."""
    X = trials.X.astype(float)
    filters = [butter(4, band, "bandpass", fs=trials.sfreq, output="sos") for band in bands or ()]
    return np.concatenate([sosfiltfilt(sections, X) for sections in filters] or [X], axis=1)


def peer(data: Path, cache: Path, aligned: bool) -> dict:
    """Tangent space and logistic regression, leaving one subject out."""
    if not cache.exists():
        trials = align(read_trials(data)) if aligned else read_trials(data)
        covariances = Covariances("oas").transform(peer_signal(trials, PEER_BANDS.get(data.stem)))
        pipeline = make_pipeline(TangentSpace(), LogisticRegression(max_iter=1000, class_weight="balanced"))
        predicted = cross_val_predict(pipeline, covariances, trials.y, groups=trials.subject, cv=LeaveOneGroupOut())
        cache.parent.mkdir(parents=True, exist_ok=True)
        write_json(cache, describe(pd.Series(by_subject(trials.y, predicted, trials.subject))))
    return json.loads(cache.read_text())


def measure(data: Path, out: Path, seeds: list[int]) -> tuple[dict[str, dict], dict[int, dict]]:
    """Each row's figure, and the default search's summary for each seed."""
    defaults = {seed: search(data, out / f"default-{seed}", "--seed", seed) for seed in seeds}
    rows = {}
    for seed, summary in defaults.items():
        rows[f"default, seed {seed}"] = summary["estimate"]
        rows[f"its uncensored baseline, seed {seed}"] = summary["baseline"]
    rows["the paper's recipe"] = search(data, out / "paper", *PAPER_RECIPE)["estimate"]
    rows[PEER] = peer(data, out / "peer.json", aligned=False)
    rows[ALIGNED] = search(data, out / "aligned", "--align", "--seed", seeds[0])["estimate"]
    rows[ALIGNED_PEER] = peer(data, out / "peer-aligned.json", aligned=True)
    return rows, defaults


def print_table(figures: dict[str, dict[str, dict]]) -> None:
    print(f"| | {' | '.join(figures)} | average |\n|{' --- |' * (len(figures) + 2)}")
    for row in next(iter(figures.values())):
        cells = [rows[row] for rows in figures.values()]
        text = [
            "{:.1f} ({:.1f}–{:.1f}) / {:.1f}".format(*100 * np.r_[c["mean"], c["interval"], c["q25"]]) for c in cells
        ]
        average = "{:.1f} / {:.1f}".format(*100 * np.mean([(c["mean"], c["q25"]) for c in cells], axis=0))
        print(f"| {row} | {' | '.join(text)} | {average} |")


def print_searches(defaults: dict[str, dict[int, dict]]) -> None:
    print("\n| set | seed | selected | best censored config − its twin | verdict | fits | minutes |")
    print("| --- " * 7 + "|")
    for name, summaries in defaults.items():
        for seed, summary in summaries.items():
            selected, censoring = summary["selected"], summary["statistics"]["censoring"]
            members = [member["config"] for member in selected["config"].get("members", [selected])]
            recipes = (one["encoder"] + f" with {one['censor']}" * (one["censor"] != "none") for one in members)
            pair = censoring["pairs"][censoring["config"]["id"]]
            gain = "{:+.1f} ({:+.1f} to {:+.1f})".format(*100 * np.r_[pair["difference"], pair["interval"]])
            cost = summary["fits"]["done"], f"{summary['wall_seconds'] / 60:.1f}"
            print("|", *(f"{cell} |" for cell in (name, seed, " + ".join(recipes), gain, censoring["verdict"], *cost)))


def lead(figures: dict[str, dict[str, dict]], ours: str, theirs: str) -> np.ndarray:
    """(sets, 2): in points of the mean and of the lower quartile."""
    return 100 * np.array(
        [[rows[ours][key] - rows[theirs][key] for key in ("mean", "q25")] for rows in figures.values()]
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/accuracy"))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    arguments = parser.parse_args()
    figures, defaults = {}, {}
    for data in sorted(trials_folder().glob("*.npz")):
        figures[data.stem], defaults[data.stem] = measure(data, arguments.out / data.stem, arguments.seeds)
    print_table(figures)
    print_searches(defaults)
    met = all(one["wall_seconds"] <= 60 * MAX_MINUTES for seeds in defaults.values() for one in seeds.values())
    print("\nLead in points, mean / lower quartile:")
    for seed in arguments.seeds:
        gain = lead(figures, f"default, seed {seed}", PEER)
        print(
            "seed {}: {:+.1f} / {:+.1f} on average, {:+.1f} / {:+.1f} at worst".format(
                seed, *gain.mean(0), *gain.min(0)
            )
        )
        met &= bool(gain.mean(0).min() >= 3 and gain.min() >= -2)
    gain = lead(figures, ALIGNED, ALIGNED_PEER).mean(0)
    print("aligned: {:+.1f} / {:+.1f} on average".format(*gain))
    return int(not (met and gain.min() >= 0))


if __name__ == "__main__":
    sys.exit(main())
