"""Reading and checking ten times the recordings: at most twelve times the time, and bounded memory.

Each size runs in a fresh process. The base is what that process holds after reading one recording, which loads the
libraries. The recordings are links to the eegmmidb files, each under its own subject.
"""

import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle, islice
from multiprocessing import get_context
from pathlib import Path

import psutil

from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.reading.read import read_trials

READING = {"events": "T1=left,T2=right", "window": (0, 4), "band": (8, 30)}
FEW, MANY = 12, 120
MOST_TIMES = 12
RECORDING_BYTES = 64 * 20_000 * 8
MIB = 2**20


def measure(files: list[Path], count: int, repeats: int) -> tuple[float, int, int, int]:
    """CPU seconds a reading, and the bytes of the final array, the base and the peak."""
    with tempfile.TemporaryDirectory() as folder:
        for index, file in enumerate(islice(cycle(files), count)):
            link = Path(folder, file.parent.name, f"{index}.edf")
            link.parent.mkdir(exist_ok=True)
            link.symlink_to(file)
        check_for_training(read_trials(files[0], READING))
        base = psutil.Process().memory_info().rss
        start = time.process_time()
        for _ in range(repeats):
            final = check_for_training(read_trials(folder, READING)).X.nbytes
        seconds = (time.process_time() - start) / repeats
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, final, base, peak


def main() -> None:
    files = sorted(Path(os.environ["AUTOTRANSFER_TEST_DATA"], "recordings", "eegmmidb").resolve().glob("*/*.edf"))
    seconds, met = {}, True
    print("recordings", *(f"{title:>12}" for title in ("seconds", "final MiB", "base MiB", "peak MiB", "allowed MiB")))
    for count, repeats in ((FEW, MANY // FEW), (MANY, 1)):  # equal work, so that noise weighs the same on both
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds[count], final, base, peak = pool.submit(measure, files, count, repeats).result()
        allowed = 2 * final + RECORDING_BYTES + base
        met &= peak < allowed
        print(f"{count:10}{seconds[count]:13.2f}", *(f"{size / MIB:12.0f}" for size in (final, base, peak, allowed)))
    ratio = seconds[MANY] / seconds[FEW]
    print(f"{MANY // FEW} times the recordings take {ratio:.1f} times as long (target: at most {MOST_TIMES}).")
    if not met or ratio > MOST_TIMES:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
