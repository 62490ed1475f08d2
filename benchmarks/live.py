"""Live decoding: agreement with `predict --sliding` and memory over eight hours. Exits with 1 on a miss.

    python -m benchmarks.live RECORDINGS [--model RUN] [--hours 8]

RECORDINGS is a folder of eegmmidb's imagery runs (4, 8 and 12), with a folder a subject. Without --model, the space
`default` is searched on them first.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import psutil
import torch
from threadpoolctl import threadpool_limits

import autotransfer
from autotransfer.live.decisions import Decider, Rules
from autotransfer.live.replay import Replay
from autotransfer.live.session import Session
from autotransfer.reading.events import select
from autotransfer.reading.read import read_recordings
from autotransfer.reading.settings import ReadingOptions, for_model

AGREEMENT, ACCURACY_POINTS, GROWTH_MB = 0.9, 1, 10
CLASSES = {"T1": "left", "T2": "right"}
READING = ("--events", "T1=left,T2=right", "--window", "0.5", "3.5", "--band", "8", "30")


def quiet(message: str) -> None:
    pass


def replayed(model, source: Replay, step: float, adapt: str | None = None):
    """The decisions, through the same code as the command's."""
    reading = for_model(model.layout, ReadingOptions(step=step))
    decider = Decider(model, source.description, reading, Rules(adapt=adapt), quiet)
    return (decision for decision, _ in Session(source, decider, quiet).decisions())


def cues_of(file: Path) -> list:
    [found] = [select(recording.events, CLASSES) for _, recording in read_recordings(file)]
    assert found, f"{file} has neither T1 nor T2"
    return [cue for cues in found.values() for cue in cues]


def agreement(model, files: list[Path]) -> bool:
    """Accuracy counts the windows that lie wholly inside a cue's span."""
    seconds, rows = model.layout.samples / model.layout.sfreq, []
    for file in files:
        trials = autotransfer.read(file, model=model, sliding=True, step=0.25)
        decisions = list(replayed(model, Replay(str(file), {}, model.layout, False, quiet), 0.25))
        assert [decision.onset for decision in decisions] == trials.onset.tolist()
        cues = cues_of(file)
        for decision, offline in zip(decisions, model.predict(trials), strict=True):
            inside = (cue for cue in cues if 0 <= decision.onset - cue.onset <= cue.duration - seconds)
            rows.append((decision.prediction, offline, next((CLASSES[cue.names[0]] for cue in inside), "")))
    live, offline, truth = np.array(rows).T
    agreeing, cued = np.mean(live == offline), truth != ""
    ours, theirs = (100 * np.mean(predicted[cued] == truth[cued]) for predicted in (live, offline))
    print(f"agreement: {agreeing:.1%} of {len(rows)} windows in {len(files)} files (target {AGREEMENT:.0%})")
    print(f"accuracy on {cued.sum()} windows: live {ours:.2f}, predict {theirs:.2f} (target: {ACCURACY_POINTS} apart)")
    return agreeing >= AGREEMENT and abs(ours - theirs) <= ACCURACY_POINTS


class Looped(Replay):
    """A recording played over and over, as one unbroken stream."""

    def read(self, picks):
        pieces = list(super().read(picks))
        while True:
            yield from pieces


def memory(model, file: Path, hours: float) -> bool:
    """With online adaptation, which keeps the most. It fills its store of trials in the first half hour."""
    marks, sizes = np.linspace(0, 3600 * hours, 9)[1:], []
    for decision in replayed(model, Looped(str(file), {}, model.layout, False, quiet), 1, "online"):
        if decision.onset >= marks[len(sizes)]:
            sizes.append(psutil.Process().memory_info().rss / 1e6)
            if len(sizes) == len(marks):
                break
    growth = max(sizes) - sizes[0]
    print(f"resident MB at each eighth of {hours:g} h: {', '.join(f'{size:.1f}' for size in sizes)}")
    print(f"growth after the first: {growth:.1f} MB (target {GROWTH_MB})")
    return growth < GROWTH_MB


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("--model", type=Path)
    parser.add_argument("--hours", type=float, default=8)
    parser.add_argument("--only", choices=["agreement", "memory"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.model is None:
            search = ["search", arguments.recordings, *READING, "--workers", "0", "--out", scratch]
            subprocess.run([sys.executable, "-m", "autotransfer", *search], check=True, stdout=subprocess.DEVNULL)
        model = autotransfer.load(arguments.model or scratch)
    torch.set_num_threads(1)
    threadpool_limits(1)
    warnings.simplefilter("ignore", UserWarning)
    files, met = sorted(arguments.recordings.glob("**/*.edf")), []
    print("decoders:", ", ".join(f"{type(one).__name__} {one.config.encoder}" for one in model.networks))
    if arguments.only in (None, "memory"):
        met.append(memory(model, files[0], arguments.hours))
    if arguments.only in (None, "agreement"):
        met.append(agreement(model, files))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
