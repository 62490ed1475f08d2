"""An EEGNet training step against braindecode's, with the same layer sizes, on one thread.

braindecode runs in $BRAINDECODE_PYTHON, by default the environment that benchmarks/braindecode_env.sh builds.
Exits with 1 if a target is missed.
"""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.steps import CLASSES, Shape, TimedStep, median_seconds, title

TARGETS = {(128, 64, 320): 15, (128, 22, 400): 7, (128, 16, 128): 4}
ROUNDS = 3
HERE = Path(__file__).parent


def braindecode_python() -> str:
    python = os.environ.get("BRAINDECODE_PYTHON") or str(HERE.parent / ".venv-braindecode/bin/python")
    if not Path(python).exists():
        sys.exit(f"{python} does not exist. Run benchmarks/braindecode_env.sh, or set BRAINDECODE_PYTHON.")
    return python


def main() -> int:
    command, missed = [braindecode_python(), "-Wignore::FutureWarning", HERE / "braindecode_step.py"], False
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

        def their_step(shape: Shape) -> float:
            print(*shape, CLASSES, file=peer.stdin, flush=True)
            return float(peer.stdout.readline())

        print("| batch | braindecode, ms | ours, ms | times faster | target |\n| --- | --- | --- | --- | --- |")
        for shape, target in TARGETS.items():
            seconds = median_seconds({"theirs": partial(their_step, shape), "ours": TimedStep(shape)}, ROUNDS)
            theirs, ours = 1e3 * seconds["theirs"], 1e3 * seconds["ours"]
            print(f"| {title(shape)} | {theirs:.0f} | {ours:.1f} | {theirs / ours:.1f} | {target} |", flush=True)
            missed |= theirs / ours < target
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
