"""Exported files against their models, and one decision's time against release 94e5717's. Exits with 1 on a miss.

    python -m benchmarks.shipping WORK [--only agreement|exported|live|limited] [--sets NAME...] [--space default]

WORK keeps the searches, so the same command again only measures. AUTOTRANSFER_TEST_DATA names the data.
"""

import argparse
import json
import os
import subprocess
import sys
import warnings
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np

import autotransfer
from autotransfer.export.onnx_file import to_onnx
from autotransfer.export.runtime import open_session
from benchmarks.decision_time import timed
from benchmarks.released import RELEASE, ROOT, released
from benchmarks.searches import search, trials_folder, workers_flag

TOLERANCE, EXPORTED_SHARE, LIVE_SHARE, LIMITED_MS, LIMITED_POINTS = 1e-3, 1 / 3, 1 / 2, 5, 2
CHECKED_TRIALS = 1000
IMAGERY = ("--events", "T1=left,T2=right", "--window", "0.5", "3.5", "--band", "8", "30")
STREAMS = {"160 Hz": ["160"], "160 Hz, adapting": ["160", "online"], "1000 Hz": ["1000"]}


class Bench:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.work, self.data = arguments.work.resolve(), trials_folder().resolve().parent
        self.flags = "--space", arguments.space, *workers_flag(arguments.workers)
        self.sets = {path.stem: path for part in ("trials", "other_kinds") for path in self.data.glob(f"{part}/*.npz")}
        self.chosen = arguments.sets or sorted(self.sets)
        self.imagery = self.data / "recordings/eegmmidb"

    def ours(self, data: Path, *flags: str, name: str = "") -> Path:
        search(data, out := self.work / (name or data.stem), *self.flags, *flags)
        return out

    def released(self, data: Path, *flags: str) -> Path:
        if not ((out := self.work / f"{RELEASE}-{data.stem}") / "summary.json").exists():
            self.python(RELEASE, "-m", "autotransfer", "search", data, "--out", out, *self.flags, *flags)
        return out

    def python(self, release: str | None, *arguments: object) -> str:
        """What Python prints, with that release's code or else today's."""
        with released() if release else nullcontext(ROOT) as code:
            command, environment = [sys.executable, *map(str, arguments)], os.environ | {"PYTHONPATH": str(code)}
            return subprocess.check_output(command, cwd=code, env=environment, text=True)

    def time(self, release: str | None, *arguments: object) -> dict[str, float]:
        return json.loads(self.python(release, ROOT / "benchmarks/decision_time.py", *arguments))

    def stream(self, release: str | None, model: Path, name: str) -> dict[str, float]:
        return self.time(release, model, "live", self.imagery / "S001/S001R04.edf", *STREAMS[name])


def words(times: dict[str, float]) -> str:
    return ", ".join(f"{name} {ms:.2f}" for name, ms in times.items())


def agreement(bench: Bench) -> bool:
    """Zero-shot and adapted to the first person. Values are compared as a share of the largest."""
    met = True
    for name in bench.chosen:
        model = autotransfer.load(bench.ours(bench.sets[name]))
        trials = autotransfer.read(bench.sets[name], model=model)
        some = trials.take(np.random.default_rng(0).permutation(len(trials))[:CHECKED_TRIALS])
        for way, own in (("zero-shot", model), ("adapted", model.adapt(trials.X[trials.subject == trials.subject[0]]))):
            content, wanted = to_onnx(own).SerializeToString(), own.classify(some)
            [found] = open_session(content).run(None, {"trials": some.X})
            apart = np.abs(found - wanted).max(axis=1) / (1 if model.task.has_classes else np.abs(wanted).max())
            print(
                f"{name}, {way}: {len(content) / 1e6:.1f} MB, at most {apart.max():.1e} apart, and "
                f"{(apart > TOLERANCE).sum()} of {len(some)} trials over the target of {TOLERANCE}"
            )
            met &= apart.max() <= TOLERANCE
    return met


def exported(bench: Bench) -> bool:
    data = bench.sets["uci_emg"]
    model, before = autotransfer.load(bench.ours(data)), bench.time(RELEASE, bench.released(data), "predict", data)
    session, X = open_session(to_onnx(model).SerializeToString()), autotransfer.read(data, model=model).X[:1000]
    now = timed(partial(session.run, None, {"trials": trial[None]}) for trial in X)
    print(
        f"8 channels, ms: exported {words(now)}; {RELEASE}'s predict {words(before)} (target: a third, in the median)"
    )
    return now["median"] <= EXPORTED_SHARE * before["median"]


def live(bench: Bench) -> bool:
    old, new, met = bench.released(bench.imagery, *IMAGERY), bench.ours(bench.imagery, *IMAGERY), True
    for name in STREAMS:
        before, now = bench.stream(RELEASE, old, name), bench.stream(None, new, name)
        print(f"64 channels at {name}, ms: {words(now)}; {RELEASE} {words(before)} (target: half, in the 99th)")
        met &= now["99th"] <= LIVE_SHARE * before["99th"]
    return met


def limited(bench: Bench) -> bool:
    runs = (
        bench.ours(bench.imagery, *IMAGERY),
        bench.ours(bench.imagery, *IMAGERY, "--max-latency", "3", name="limited"),
    )
    whole, pruned = (100 * json.loads((run / "summary.json").read_text())["estimate"]["mean"] for run in runs)
    print(f"--max-latency 3: accuracy {pruned:.1f} against {whole:.1f} (target: at most {LIMITED_POINTS} less)")
    times = {name: bench.stream(None, runs[1], name) for name in STREAMS}
    for name, own in times.items():
        print(f"--max-latency 3 at {name}, ms: {words(own)} (target {LIMITED_MS}, in the 99th)")
    return whole - pruned <= LIMITED_POINTS and all(own["99th"] <= LIMITED_MS for own in times.values())


def main() -> int:
    parts = {part.__name__: part for part in (agreement, exported, live, limited)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--sets", nargs="+")
    parser.add_argument("--space", default="default")
    parser.add_argument("--workers")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    met = [part(Bench(arguments)) for name, part in parts.items() if arguments.only in (None, name)]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
