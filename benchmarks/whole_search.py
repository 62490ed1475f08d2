"""The whole command, start-up and report included: `default` and `instant` against `default` of version 0.1.

Needs the git history. Exits with 1 if a target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.searches import trials_folder

RELEASE = "aecb2dc"
ROOT = Path(__file__).parents[1]
# By space: how many times faster it must be, and how many points of the mean it may lose.
TARGETS = {"default": (3, 0.0), "instant": (8, 1.0)}


def timed_search(code: Path, data: Path, out: Path, space: str) -> tuple[float, float]:
    """The seconds of the package in the folder `code`, and its estimate in percent."""
    command = [sys.executable, "-m", "autotransfer", "search", data.resolve(), "--out", out, "--space", space]
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=sys.stderr, cwd=code, env=os.environ | {"PYTHONPATH": str(code)})
    return time.perf_counter() - start, 100 * json.loads((out / "summary.json").read_text())["estimate"]["mean"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help="names in trials/; all by default")
    names = parser.parse_args().sets or sorted(path.stem for path in trials_folder().glob("*.npz"))
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        earlier = Path(scratch)
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        contenders = [(earlier, "default"), *((ROOT, space) for space in TARGETS)]
        print("| set | `default` of 0.1 | `default` | `instant` |\n| --- | --- | --- | --- |")
        for name in names:
            data = trials_folder() / f"{name}.npz"
            row = [
                timed_search(code, data, earlier / f"{name}-{place}", space)
                for place, (code, space) in enumerate(contenders)
            ]
            print(f"| {name} |", *(f"{seconds:.0f} s, {estimate:.1f}% |" for seconds, estimate in row), flush=True)
            rows.append(row)
    (old_seconds, old_estimate), *ours = np.mean(rows, axis=0)
    missed = False
    for (space, (speed, loss)), (seconds, estimate) in zip(TARGETS.items(), ours, strict=True):
        ratio, gain = old_seconds / seconds, estimate - old_estimate
        print(f"{space}: {ratio:.1f} times faster (target {speed}), {gain:+.1f} points (target {-loss:+g})")
        missed |= ratio < speed or gain < -loss
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
