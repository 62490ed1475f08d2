"""Time and memory of `search --space instant` on large simulated studies. What it writes is deleted.

Run: python -m benchmarks.large [size] [people] [channels] [trials] [--gigabytes 1.5 15] [--people 300 3000]

size      two sizes of study under `--memory`, which is also a limit that the kernel enforces on each process
people    few people and many, with the same trials each
channels  256 channels, in memory
trials    200,000 trials, in memory
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from autotransfer.trials.memory import parse_size

PARTS = ("size", "people", "channels", "trials")
RATE = 128
# How much longer the larger study may take, as a multiple of how much larger it is.
SIZE_SLACK, PEOPLE_SLACK = 1.2, 1.0
# The files, the store, and features that pass the budget.
DISK_COPIES = 3.5


class Study(NamedTuple):
    people: int
    trials: int
    channels: int
    samples: int

    @property
    def bytes(self) -> int:
        return 4 * self.people * self.trials * self.channels * self.samples


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak: int


@contextmanager
def written(study: Study, parent: str | None) -> Iterator[Path]:
    """A folder with a file a person in `data`. Each class strengthens a 10 Hz rhythm in one half of the channels."""
    with tempfile.TemporaryDirectory(dir=parent) as scratch:
        if (free := shutil.disk_usage(scratch).free) < DISK_COPIES * study.bytes:
            sys.exit(f"This needs {DISK_COPIES * study.bytes / 1e9:.0f} GB of disk, and {free / 1e9:.0f} are free.")
        Path(scratch, "data").mkdir()
        for person in range(study.people):
            rng = np.random.default_rng(person)
            y = rng.permutation(study.trials) % 2
            X = rng.standard_normal((study.trials, study.channels, study.samples), np.float32)
            phase = 2 * np.pi * (10 * np.arange(study.samples) / RATE + rng.random((study.trials, 1)))
            for label, half in enumerate(np.array_split(X, 2, axis=1)):
                half += ((0.15 + 0.02 * (y == label))[:, None] * np.sin(phase)).astype(np.float32)[:, None]
            X *= rng.lognormal(0, 0.2, (study.channels, 1)).astype(np.float32)
            np.savez(Path(scratch, "data", f"P{person:04}.npz"), X=X, y=y, sfreq=RATE)
        yield Path(scratch)


def search(study: Study, parent: str | None, memory: str | None = None) -> Cost:
    """The whole command. The peak is that of all its processes together."""

    def limit() -> None:
        if memory:
            resource.setrlimit(resource.RLIMIT_DATA, (parse_size(memory),) * 2)

    with written(study, parent) as folder:
        command = ["search", str(folder / "data"), "--space", "instant", "--out", str(folder / "run")]
        command += ["--memory", memory] if memory else []
        started, before, peak = time.monotonic(), resource.getrusage(resource.RUSAGE_CHILDREN), 0
        process = psutil.Popen(
            [sys.executable, "-m", "autotransfer", *command], stdout=subprocess.PIPE, preexec_fn=limit
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
            time.sleep(0.1)
        if process.returncode:
            sys.exit(f"The search of {study} ended with {process.returncode}.")
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        cost = Cost(time.monotonic() - started, sum(used[:2]) - sum(before[:2]), peak)
        sizes = {
            name: (folder / "run" / name).stat().st_size / 1e6 for name in ("ledger.db", "mlflow.db", "report.html")
        }
        estimate = json.loads((folder / "run" / "summary.json").read_bytes())["estimate"]["mean"]
        print(
            f"{study}, {study.bytes / 1e9:.2f} GB {'in a store' if (folder / 'run/trials').exists() else 'in memory'}: "
            f"{cost.seconds:.0f} s, {cost.cpu_seconds:.0f} CPU s, peak {peak / 1e9:.2f} GB, accuracy {estimate:.3f}, "
            + ", ".join(f"{name} {size:.1f} MB" for name, size in sizes.items()),
            flush=True,
        )
    return cost


def met(what: str, value: float, target: float) -> bool:
    print(f"{'met   ' if value <= target else 'MISSED'} {what}: {value:.2f}, target at most {target:.2f}", flush=True)
    return value <= target


def grows_linearly(what: str, studies: list[Study], costs: list[Cost], slack: float) -> bool:
    ratio = studies[-1].bytes / studies[0].bytes
    return met(f"time for {ratio:.3g} times the {what}", costs[-1].seconds / costs[0].seconds, slack * ratio)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=PARTS)
    parser.add_argument("--gigabytes", nargs="+", type=float, default=[1.5, 15])
    parser.add_argument("--memory", default="3GB")
    parser.add_argument("--people", nargs="+", type=int, default=[300, 3000])
    parser.add_argument("--channels", type=int, default=64, help="of the studies of `size`")
    parser.add_argument("--scale", type=float, default=1, help="of the people of `channels` and `trials`")
    parser.add_argument("--folder", help="where to write; by default the temporary folder")
    asked = parser.parse_args()
    if unknown := set(asked.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    results = []
    if "size" in asked.parts:
        one = Study(1, 250, asked.channels, 512)
        studies = [one._replace(people=round(size * 1e9 / one.bytes)) for size in asked.gigabytes]
        costs = [search(study, asked.folder, asked.memory) for study in studies]
        results.append(met("peak in GB", max(cost.peak for cost in costs) / 1e9, parse_size(asked.memory) / 1e9))
        results.append(grows_linearly("data", studies, costs, SIZE_SLACK))
    if "people" in asked.parts:
        studies = [Study(people, 20, 8, 128) for people in asked.people]
        results.append(
            grows_linearly("people", studies, [search(each, asked.folder) for each in studies], PEOPLE_SLACK)
        )
    for part, study in (("channels", Study(20, 200, 256, 256)), ("trials", Study(100, 2000, 8, 128))):
        if part in asked.parts:
            study = study._replace(people=round(asked.scale * study.people))
            results.append(met("peak in GB", search(study, asked.folder).peak / 1e9, 2 * study.bytes / 1e9 + 1))
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
