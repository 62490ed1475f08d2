"""Your own reader.

An armband saves JSON: its rate, two channels of samples, and the time of each cue. The reader only says what a file
holds. Run the file to see two such recordings cut into trials, or use it with any command:

    autotransfer --plugin own_reader.py inspect armband/ --pattern '{subject}'
"""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from autotransfer import Event, InputError, Reader, Recording, read, register_reader


@register_reader("armband")
class Armband(Reader):
    """The armband's JSON files."""

    endings = (".arm",)

    def read(self, file):
        try:
            content = json.loads(file.path.read_bytes())
        except ValueError as error:
            raise InputError(f"{file.name} is damaged ({error}). Export it again.") from None
        events = [Event(onset, 0, name) for onset, name in content["cues"]]
        yield Recording.of(np.array(content["samples"]), content["rate"], ["flexor", "extensor"], events)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    cues = [(1 + 2 * index, name) for index, name in enumerate(["fist", "open"] * 10)]
    Path("armband").mkdir(exist_ok=True)
    for person in ("anna", "ben"):
        samples = rng.normal(size=(2, 42 * 200))
        for onset, name in cues:
            samples[int(name == "open"), onset * 200 : (onset + 1) * 200] *= 1 + 6 * np.hanning(200)
        Path(f"armband/{person}.arm").write_text(json.dumps({"rate": 200, "samples": samples.tolist(), "cues": cues}))

    trials = read("armband", pattern="{subject}", events="fist,open", window=(-0.25, 1.25))
    print(f"{len(trials)} trials of {', '.join(np.unique(trials.subject))}")

    figure, panels = plt.subplots(1, 2, figsize=(7, 3.2), layout="constrained", sharey=True)
    for name, axes in zip(("fist", "open"), panels, strict=True):
        envelope = np.abs(trials.X[trials.y == name]).mean(axis=0)
        axes.plot(np.arange(300) / 200 - 0.25, envelope.T, label=trials.ch_names)
        axes.set(title=name, xlabel="seconds after the cue")
    panels[0].set(ylabel="mean absolute value")
    panels[0].legend()
    figure.savefig("own_reader.png")
