"""The share of the workers' time that a default search spends inside fits, from the command's start to its end."""

import sys
import tempfile
import time
from pathlib import Path

from benchmarks.searches import search, trials_folder

TARGET = 0.85


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        start = time.perf_counter()
        summary = search(trials_folder() / "uci_emg.npz", Path(scratch) / "run")
        wall = time.perf_counter() - start
    share = summary["fit_seconds"] / (summary["workers"] * wall)
    print(f"{summary['fits']['done']} fits, {summary['workers']} workers, {wall:.0f} s: {share:.2f} (target {TARGET})")
    return int(share < TARGET)


if __name__ == "__main__":
    sys.exit(main())
