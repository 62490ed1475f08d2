"""The whole command, start-up and report included: `instant` and `default` against the same of the last release.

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

from benchmarks.released import ROOT, released
from benchmarks.searches import PARADIGMS, set_file

# By space: at most how many times as long as the release it may take.
TARGETS = {"instant": 1.1, "default": 1.6}


def timed_search(code: Path, data: Path, space: str) -> tuple[float, float]:
    """The seconds of the package in the folder `code`, and its estimate in percent."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "autotransfer", "search", data.resolve(), "--out", out, "--space", space]
        start = time.perf_counter()
        subprocess.run(command, check=True, stdout=sys.stderr, cwd=code, env=os.environ | {"PYTHONPATH": str(code)})
        seconds = time.perf_counter() - start
        return seconds, 100 * json.loads(Path(out, "summary.json").read_text())["estimate"]["mean"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=PARADIGMS)
    parser.add_argument("--spaces", nargs="+", default=list(TARGETS))
    arguments, missed = parser.parse_args(), False
    with released() as earlier:
        subprocess.run([sys.executable, "-m", "compileall", "-q", earlier / "autotransfer", ROOT / "autotransfer"])
        for space in arguments.spaces:
            print(f"\n| `{space}` | the release | now |\n| --- | --- | --- |")
            before = after = 0.0
            for name in arguments.sets:
                row = [timed_search(code, set_file(name), space) for code in (earlier, ROOT)]
                print(f"| {name} |", *(f"{seconds:.0f} s, {estimate:.1f}% |" for seconds, estimate in row), flush=True)
                before, after = before + row[0][0], after + row[1][0]
            print(f"{space}: {after / before:.2f} times as long (target {TARGETS[space]})")
            missed |= after / before > TARGETS[space]
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
