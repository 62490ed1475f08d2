"""A search of each public set beside its best textbook baseline and, in the other ways of use, its best tuned peer.

Prints the tables of docs/results.md. The same command again resumes it. Exits with 1 if a target is missed.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.peers import LABELLED, PIPELINES, peer_figures
from benchmarks.searches import OTHER_KINDS, PARADIGMS, search, set_file, workers_flag

# Each of its classes is one unbroken recording, so calibration flatters.
ONE_BLOCK = "eegmat"


@dataclass(frozen=True)
class Measured:
    """One data set: a summary for each seed and, by way of use, each tuned peer's figure if it has any."""

    name: str
    summaries: list[dict]
    peers: dict[str, dict[str, dict]]

    def ours(self, pick: Callable[[dict], dict]) -> np.ndarray:
        """The mean and the lower quartile, averaged over seeds."""
        return np.mean([points(pick(summary)) for summary in self.summaries], axis=0)

    def adapted(self, way: str) -> np.ndarray:
        return self.ours(lambda summary: summary["adaptation"][way])

    def calibrated(self, side: str, count: int = LABELLED) -> np.ndarray:
        def pick(summary: dict) -> dict:
            return {point["trials_per_class"]: point for point in summary["adaptation"]["calibrated"]}[count][side]

        return self.ours(pick)

    def best_baseline(self) -> tuple[str, np.ndarray]:
        """Picked on its test figure, which favours it."""
        rows = [
            {row["name"]: row["test"] for row in each["leaderboard"] if row["kind"] == "baseline"}
            for each in self.summaries
        ]
        figures = {name: np.mean([points(own[name]) for own in rows], axis=0) for name in rows[0]}
        return max(figures.items(), key=lambda pair: pair[1][0])

    def best_peer(self, *ways: str) -> np.ndarray:
        return points(
            max((figure for way in ways for figure in self.peers[way].values()), key=lambda each: each["mean"])
        )


def points(figure: dict) -> np.ndarray:
    return 100 * np.array([figure["mean"], figure["q25"]])


ZERO_SHOT = {
    "the search": lambda one: one.ours(lambda summary: summary["estimate"]),
    "best baseline": lambda one: one.best_baseline()[1],
    "online": lambda one: one.adapted("online"),
    "unlabelled": lambda one: one.adapted("unlabelled"),
}
UNLABELLED = {
    "zero-shot": ZERO_SHOT["the search"],
    "zero-shot, best peer": lambda one: one.best_peer("zero-shot"),
    "unlabelled": lambda one: one.adapted("unlabelled"),
    "unlabelled, best peer": lambda one: one.best_peer("zero-shot", "aligned"),
}
CALIBRATED = {
    "zero-shot": lambda one: one.calibrated("before"),
    "1 labelled trial a class": lambda one: one.calibrated("after", 1),
    "5": lambda one: one.calibrated("after"),
    "5, best peer": lambda one: one.best_peer("calibrated"),
}


def tabulate(columns: dict[str, Callable[[Measured], np.ndarray]], sets: list[Measured]) -> dict[str, np.ndarray]:
    """Print a row for each set as Markdown, and return each column as (sets, 2)."""
    table = {name: np.array([figure(one) for one in sets]) for name, figure in columns.items()}
    print(f"\n| set | {' | '.join(table)} |\n|{' --- |' * (len(table) + 1)}")
    cells = np.stack(list(table.values()), axis=1)
    for name, row in zip((*(one.name for one in sets), "average"), (*cells, cells.mean(0)), strict=True):
        print(f"| {name} |", *(f"{mean:.1f} / {quartile:.1f} |" for mean, quartile in row))
    return table


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=[*PARADIGMS, *OTHER_KINDS])
    parser.add_argument("--out", type=Path, default=Path("runs/accuracy"))
    parser.add_argument("--space", default="default")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    parser.add_argument("--workers", help="as for a search; by default every core")
    parser.add_argument("--no-peers", action="store_true", help="leave out the tuned peers, which take a while")
    arguments, sets = parser.parse_args(), []
    workers = workers_flag(arguments.workers)
    for name in arguments.sets:
        data, out, space = set_file(name), arguments.out / name, arguments.space
        summaries = [
            search(data, out / f"{space}-{seed}", "--space", space, "--seed", seed, *workers)
            for seed in arguments.seeds
        ]
        has_peers = name in PIPELINES and not arguments.no_peers
        sets.append(Measured(name, summaries, peer_figures(data, out / "peers.json") if has_peers else {}))

    table = tabulate(ZERO_SHOT, sets)
    print()
    for one in sets:
        verdicts = ", ".join(each["statistics"]["censoring"]["verdict"] for each in one.summaries)
        print(f"{one.name}: the best baseline is {one.best_baseline()[0]}; censoring: {verdicts}")
    ahead = table["the search"] - table["best baseline"]
    targets = {
        "zero-shot mean over the best baseline": (ahead[:, 0].mean(), 6),
        "zero-shot lower quartile over the best baseline": (ahead[:, 1].mean(), 5),
        "zero-shot mean on the worst set": (ahead[:, 0].min(), -1),
    }
    for one in (one for one in sets if one.name == "noneeg_stress"):
        targets["noneeg_stress, zero-shot"] = (ZERO_SHOT["the search"](one)[0], 76)
        targets["noneeg_stress, unlabelled"] = (one.adapted("unlabelled")[0], 85)
    if with_peers := [one for one in sets if one.peers]:
        table = tabulate(UNLABELLED, with_peers)
        targets["unlabelled over the best peer"] = (
            (table["unlabelled"] - table["unlabelled, best peer"])[:, 0].mean(),
            0,
        )
    if calibrating := [one for one in with_peers if one.name != ONE_BLOCK]:
        table = tabulate(CALIBRATED, calibrating)
        targets["five labelled trials over the best peer"] = ((table["5"] - table["5, best peer"])[:, 0].mean(), 0)
    print()
    for name, (found, target) in targets.items():
        print(f"{name}: {found:.1f} (target {target:g}){'' if found >= target else ', MISSED'}")
    return int(any(found < target for found, target in targets.values()))


if __name__ == "__main__":
    sys.exit(main())
