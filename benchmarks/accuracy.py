"""`default` and `instant` beside the best textbook pipeline of each set in trials/, in every way of use.

Prints the tables of docs/results.md. The same command again resumes it. Exits with 1 if a target is missed.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.peers import LABELLED, PIPELINES, peer_figures
from benchmarks.searches import search, trials_folder

SPACES = ("default", "instant")
# Each of its classes is one unbroken recording, so calibration flatters.
ONE_BLOCK = "eegmat"


@dataclass(frozen=True)
class Measured:
    """One data set: by space, a summary for each seed; by way of use, each peer's figure."""

    name: str
    searches: dict[str, list[dict]]
    peers: dict[str, dict[str, dict]]

    def ours(self, pick: Callable[[dict], dict], space: str = "default") -> np.ndarray:
        """The mean and the lower quartile, averaged over seeds."""
        return np.mean([points(pick(summary)) for summary in self.searches[space]], axis=0)

    def adapted(self, way: str) -> np.ndarray:
        return self.ours(lambda summary: summary["adaptation"][way])

    def calibrated(self, side: str, count: int = LABELLED) -> np.ndarray:
        def pick(summary: dict) -> dict:
            return {point["trials_per_class"]: point for point in summary["adaptation"]["calibrated"]}[count][side]

        return self.ours(pick)

    def best_peer(self, *ways: str, kind: str = "") -> tuple[str, np.ndarray]:
        figures = [(name, figure) for way in ways for name, figure in self.peers[way].items() if name.startswith(kind)]
        name, figure = max(figures, key=lambda pair: pair[1]["mean"])
        return name, points(figure)

    def changes(self) -> list[float]:
        """What every way of use, and every number of labelled trials, adds to the zero-shot mean."""
        counts = [point["trials_per_class"] for point in self.searches["default"][0]["adaptation"]["calibrated"]]
        unlabelled = [self.adapted(way) - self.adapted("zero_shot") for way in ("online", "unlabelled", "skewed")]
        labelled = [self.calibrated("after", count) - self.calibrated("before", count) for count in counts]
        return [change[0] for change in (*unlabelled, *labelled)]


def points(figure: dict) -> np.ndarray:
    return 100 * np.array([figure["mean"], figure["q25"]])


ZERO_SHOT = {
    "`default`": lambda one: one.ours(lambda summary: summary["estimate"]),
    "its uncensored baseline": lambda one: one.ours(lambda summary: summary["baseline"]),
    "`instant`": lambda one: one.ours(lambda summary: summary["estimate"], "instant"),
    "best peer": lambda one: one.best_peer("zero-shot")[1],
}
UNLABELLED = {
    "zero-shot": lambda one: one.adapted("zero_shot"),
    "online": lambda one: one.adapted("online"),
    "unlabelled": lambda one: one.adapted("unlabelled"),
    "unlabelled, 70% of one class": lambda one: one.adapted("skewed"),
    "best peer, aligned or not": lambda one: one.best_peer("zero-shot", "aligned")[1],
}
CALIBRATED = {
    "zero-shot": lambda one: one.calibrated("before"),
    "1 labelled trial a class": lambda one: one.calibrated("after", 1),
    "2 labelled trials": lambda one: one.calibrated("after", 2),
    "5 labelled trials": lambda one: one.calibrated("after"),
    "pyRiemann's transfer learning, 5": lambda one: one.best_peer("calibrated", kind="transfer")[1],
    "best peer on those 5 alone": lambda one: one.best_peer("calibrated", kind="alone")[1],
}


def tabulate(rows: dict[str, Callable[[Measured], np.ndarray]], sets: list[Measured]) -> dict[str, np.ndarray]:
    """Print the rows as Markdown, and return each as (sets, 2)."""
    table = {name: np.array([figure(one) for one in sets]) for name, figure in rows.items()}
    print(f"\n| | {' | '.join(one.name for one in sets)} | average |\n|{' --- |' * (len(sets) + 2)}")
    for name, values in table.items():
        print(f"| {name} |", *(f"{mean:.1f} / {quartile:.1f} |" for mean, quartile in (*values, values.mean(0))))
    return table


def print_searches(sets: list[Measured]) -> None:
    print("\n| set | best peer | `estimate` (95% interval) by seed | censoring |")
    print("| --- " * 4 + "|")
    for one in sets:
        summaries = one.searches["default"]
        intervals = [100 * np.r_[each["estimate"]["mean"], each["estimate"]["interval"]] for each in summaries]
        cells = (
            ["{:.1f} ({:.1f}–{:.1f})".format(*interval) for interval in intervals],
            [each["statistics"]["censoring"]["verdict"].replace("_", " ") for each in summaries],
        )
        print(f"| {one.name} | {one.best_peer('zero-shot')[0]} |", *(f"{', '.join(cell)} |" for cell in cells))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/accuracy"))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    arguments, sets = parser.parse_args(), []
    for name in sorted(PIPELINES):
        data, out = trials_folder() / f"{name}.npz", arguments.out / name
        searches = {
            space: [search(data, out / f"{space}-{seed}", "--space", space, "--seed", seed) for seed in arguments.seeds]
            for space in SPACES
        }
        sets.append(Measured(name, searches, peer_figures(data, out / "peers.json")))

    zero_shot = tabulate(ZERO_SHOT, sets)
    print_searches(sets)
    unlabelled = tabulate(UNLABELLED, sets)
    calibrated = tabulate(CALIBRATED, [one for one in sets if one.name != ONE_BLOCK])

    def lead(table: dict[str, np.ndarray], ours: str, theirs: str) -> float:
        return (table[ours] - table[theirs])[:, 0].mean()

    ahead, five = zero_shot["`default`"] - zero_shot["best peer"], "5 labelled trials"
    targets = {
        "zero-shot mean over the best peer": (ahead[:, 0].mean(), 6),
        "zero-shot lower quartile over the best peer": (ahead[:, 1].mean(), 5),
        "zero-shot mean on the worst set": (ahead[:, 0].min(), -1.5),
        "zero-shot lower quartile on the worst set": (ahead[:, 1].min(), -1.5),
        "unlabelled over the best peer": (lead(unlabelled, "unlabelled", "best peer, aligned or not"), 7),
        "70% of one class over zero-shot": (lead(unlabelled, "unlabelled, 70% of one class", "zero-shot"), 1),
        "online over zero-shot": (lead(unlabelled, "online", "zero-shot"), 2),
        "five trials over zero-shot": (lead(calibrated, five, "zero-shot"), 8),
        "five trials over pyRiemann's transfer": (lead(calibrated, five, "pyRiemann's transfer learning, 5"), 0),
        "five trials over a peer on those alone": (lead(calibrated, five, "best peer on those 5 alone"), 0),
        "the worst way on any set, over zero-shot": (min(change for one in sets for change in one.changes()), -2),
    }
    print()
    for name, (found, target) in targets.items():
        print(f"{name}: {found:+.1f} points (target {target:+g}){'' if found >= target else ', MISSED'}")
    return int(any(found < target for found, target in targets.values()))


if __name__ == "__main__":
    sys.exit(main())
