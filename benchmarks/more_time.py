"""What more time buys: one `thorough` search of each set, extended step by step, beside `instant` and `default`.

Prints the curve of accuracy against time. The same command again resumes it. Exits with 1 if a target is missed.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

from benchmarks.searches import run, search, set_file, workers_flag

SETS = ("eegmmidb_imagery", "uci_erp", "emg_signs", "noneeg_stress")
GAIN, UTILISATION = 1.5, 0.75


def extended(data: Path, out: Path, minutes: float, *flags: object) -> dict:
    """The summary once the search has had that long in all. Each is kept, as the next step replaces it."""
    kept = out.with_name(f"{out.name}-{minutes:g}m.json")
    if not kept.exists():
        run(data, out, "--space", "thorough", "--time", f"{minutes:g}m", *flags)
        kept.write_bytes((out / "summary.json").read_bytes())
    return json.loads(kept.read_text())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=SETS)
    parser.add_argument("--minutes", type=float, nargs="+", default=[5, 10, 15])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    parser.add_argument("--workers", help="as for a search; by default every core")
    parser.add_argument("--out", type=Path, default=Path("runs/accuracy"))
    arguments, gains, busy = parser.parse_args(), [], []
    steps = ["`instant`", "`default`", *(f"`thorough`, {minutes:g} min" for minutes in arguments.minutes)]
    print(f"| set | {' | '.join(steps)} |\n|{' --- |' * (len(steps) + 1)}")
    for name in arguments.sets:
        data, out, curves = set_file(name), arguments.out / name, []
        for seed in arguments.seeds:
            flags = "--seed", seed, *workers_flag(arguments.workers)
            summaries = [
                search(data, out / f"{space}-{seed}", "--space", space, *flags) for space in ("instant", "default")
            ]
            summaries += [extended(data, out / f"thorough-{seed}", minutes, *flags) for minutes in arguments.minutes]
            curves.append([(100 * each["estimate"]["mean"], each["wall_seconds"]) for each in summaries])
            busy.append(summaries[-1]["fit_seconds"] / (summaries[-1]["workers"] * summaries[-1]["wall_seconds"]))
        curve = np.mean(curves, axis=0)
        print(f"| {name} |", *(f"{score:.1f} in {seconds:.0f} s |" for score, seconds in curve), flush=True)
        gains.append(curve[-1, 0] - curve[1, 0])
    print(f"\nthorough over default: {np.mean(gains):+.1f} points (target {GAIN:+g})")
    print(f"the workers' time inside fits: {np.mean(busy):.2f} (target {UTILISATION})")
    return int(np.mean(gains) < GAIN or np.mean(busy) < UTILISATION)


if __name__ == "__main__":
    sys.exit(main())
