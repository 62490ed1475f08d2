"""The time and memory of a whole `instant` search with ten times the trials or the subjects, and adapting's time.

The same command on next to no data is subtracted, so that start-up does not hide the growth. Linux and macOS only.
Exits with 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

from autotransfer import load
from autotransfer.trials.simulate import simulate

MAX_RATIO, MAX_ADAPTING_SECONDS = 11, 1.0
SHAPE = {"channels": 16, "samples": 128}
# Subjects, and trials of each.
SIZES = {"start-up": (3, 8), "base": (10, 120), "10× trials": (10, 1200), "10× subjects": (100, 120)}


def cost(folder: Path, subjects: int, trials: int) -> np.ndarray:
    """The command's seconds and its peak memory in MiB."""
    drawn = simulate(subjects=subjects, trials=trials, **SHAPE)
    folder.mkdir()
    np.savez(folder / "data.npz", X=drawn.X, y=drawn.y, subject=drawn.subject, sfreq=drawn.sfreq)
    command = [sys.executable, "-m", "autotransfer", "search", "data.npz", "--out", "run", "--space", "instant"]
    start = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return np.array([time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)])


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        costs = {name: cost(Path(scratch, name), *size) for name, size in SIZES.items()}
        model = load(Path(scratch, "base", "run"))
    for name, (seconds, memory) in costs.items():
        print(f"{name}: {seconds:.1f} s, {memory:.0f} MiB")
    missed = False
    for name in list(SIZES)[2:]:
        whole, net = (
            costs[name] / costs["base"],
            (costs[name] - costs["start-up"]) / (costs["base"] - costs["start-up"]),
        )
        print(
            f"{name}: {whole[0]:.1f} times the time and {whole[1]:.1f} the memory; "
            f"without start-up {net[0]:.1f} and {net[1]:.1f} (target {MAX_RATIO})"
        )
        missed |= net.max() > MAX_RATIO
    new = simulate(subjects=1, trials=300, **SHAPE)
    ways = {
        "adapt on 300 trials": lambda: model.adapt(new.X),
        "calibrate on 40": lambda: model.calibrate(new.X[:40], new.y[:40]),
        "classify 300 online": lambda: model.online().predict(new.X),
    }
    for name, way in ways.items():
        seconds = np.median(timeit.repeat(way, number=1, repeat=5))
        print(f"{name}: {seconds:.2f} s (target {MAX_ADAPTING_SECONDS:g})")
        missed |= seconds > MAX_ADAPTING_SECONDS
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
