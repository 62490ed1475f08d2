"""A fit's time with ten times the trials or the subjects, and how many copies of the data a node's workers hold.

Exits with 1 if a target is missed.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import torch

from autotransfer.candidates.fit import Fit, run_fit
from autotransfer.candidates.networks.config import Config
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import subject_folds
from autotransfer.trials.simulate import simulate
from benchmarks.steps import median_seconds

MAX_RATIO = 12
ROUNDS = 3
# Private copies of the data that one worker may hold.
MAX_COPIES = 0.5
SIZES = {"base": (12, 64), "10× trials": (12, 640), "10× subjects": (120, 64)}
SPACE = "folds: 3\nfixed: {encoder: eegnet, epochs: 1, batch_size: 32}\n"


def timed_fit(encoder: str, subjects: int, trials: int) -> Callable[[], float]:
    data = Dataset.of(simulate(subjects=subjects, trials=trials, channels=16))
    config = Config.parse({"encoder": encoder, "censor": "mmd", "mode": "conditional", "epochs": 10})
    fit = Fit("validate", config, subject_folds(subjects, 6, 0)[0], 0, probed=True)

    def seconds() -> float:
        outcome = run_fit(data, fit)
        assert not outcome.error, outcome.error
        return outcome.seconds

    return seconds


def worker_bytes(trials: int) -> tuple[int, int]:
    """The data's size, and the most anonymous memory that any worker of a search held. Linux only."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, rng = Path(scratch), np.random.default_rng(0)
        X = rng.standard_normal((trials, 64, 256), dtype=np.float32)
        np.savez(folder / "data.npz", X=X, y=np.arange(trials) % 2, subject=np.arange(trials) % 3, sfreq=128)
        (folder / "space.yaml").write_text(SPACE)
        command = ["search", "data.npz", "--out", "run", "--space", "space.yaml", "--workers", "2"]
        search, peak = (
            psutil.Popen([sys.executable, "-m", "autotransfer", *command], cwd=folder, stdout=subprocess.DEVNULL),
            0,
        )
        while search.poll() is None:
            with suppress(psutil.Error):
                for child in search.children(recursive=True):
                    if "".join(child.cmdline()).startswith("ray::") and "Trainable" in child.cmdline()[0]:
                        memory = child.memory_info()
                        peak = max(peak, memory.rss - memory.shared)
            time.sleep(0.1)
        assert search.returncode == 0 and peak
    return X.nbytes, peak


def main() -> int:
    torch.set_num_threads(1)
    missed = False
    for encoder in ("covariance", "eegnet"):
        seconds = median_seconds({name: timed_fit(encoder, *size) for name, size in SIZES.items()}, ROUNDS)
        for name in list(SIZES)[1:]:
            ratio = seconds[name] / seconds["base"]
            print(f"{encoder} with mmd, {name}: {ratio:.1f} times as long (target {MAX_RATIO})", flush=True)
            missed |= ratio > MAX_RATIO
    (small, before), (large, after) = worker_bytes(900), worker_bytes(9000)
    copies = (after - before) / (large - small)
    print(f"{(large - small) / 2**20:.0f} MiB more data: {copies:.2f} of it private to a worker (target {MAX_COPIES})")
    return int(missed or copies > MAX_COPIES)


if __name__ == "__main__":
    sys.exit(main())
