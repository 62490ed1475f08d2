"""`autotransfer demo`."""

import shlex
import time
from collections import defaultdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotransfer.cli.printing import printed_warnings
from autotransfer.cli.search import search_and_tell
from autotransfer.errors import InputError
from autotransfer.request import Request

if TYPE_CHECKING:
    from autotransfer.trials.trials import Trials

LABELLED = 20


class Task(StrEnum):
    classification = "classification"
    regression = "regression"


SEARCHED = {Task.classification: ("imagery", "motor imagery"), Task.regression: ("angles", "joint angles")}


def demo(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The search's folder. By default runs/demo, or runs/demo_angles.")
    ] = None,
    task: Annotated[
        Task, typer.Option(metavar="classification|regression", help="Decode imagined movements, or a joint's angle.")
    ] = Task.classification,
    data_only: Annotated[bool, typer.Option("--data-only", help="Write the simulated studies, and stop.")] = False,
) -> None:
    """Search simulated recordings, use the model in all four ways, and write studies to try other tasks on."""
    from autotransfer.trials.simulate import studies

    started, simulated, (name, words) = time.monotonic(), studies(), SEARCHED[task]
    out = out or Path("runs/demo" if task == Task.classification else f"runs/demo_{name}")
    known, new = simulated[name]
    if not data_only:
        typer.echo(f"Searching on simulated {words} of {len(set(known.metadata['subject']))} people.", err=True)
        search_and_tell(known, Request(out, "instant"), started)
        _save(new, out / "new_people.npz")
        _save(new.take(slice(LABELLED)), out / "few_labelled.npz")
        measure = "the share of trials that is right" if task == Task.classification else "the mean error in degrees"
        typer.echo(f"\n{len(set(new.metadata['subject']))} more simulated people, whom it never saw, by {measure}:")
        with printed_warnings():
            scores = _ways_of_use(out, new)
        for way, score in scores.items():
            typer.echo(f"  {way:<12}{score:.3f}")
        typer.echo("\nThe data were simulated, so these figures say nothing about real recordings. Try each way:")
        for command in (
            ["predict", out, out / "new_people.npz"],
            ["predict", out, out / "new_people.npz", "--adapt", "online"],
            ["predict", out, out / "new_people.npz", "--adapt", "unlabelled"],
            ["calibrate", out, out / "few_labelled.npz", "--out", out / "personal"],
        ):
            typer.echo(f"  {shlex.join(['autotransfer', *map(str, command)])}")
    _save_studies(simulated, out / "data")
    typer.echo(f"Studies to try the manual's tasks on are in {out / 'data'}: {', '.join(simulated)}.")


def _save_studies(simulated: dict[str, tuple["Trials", "Trials"]], folder: Path) -> None:
    import numpy as np
    import pandas as pd

    from autotransfer.trials.simulate import armband_recording

    for name, (known, new) in simulated.items():
        _save(known, folder / f"{name}.npz")
        _save(new, folder / f"new_{name}.npz")
    wearer = armband_recording()
    assert wearer.y is not None and wearer.sfreq
    table = pd.DataFrame(np.hstack(list(wearer.X)).T, columns=wearer.ch_names)
    table.insert(0, "time", np.arange(len(table)) / wearer.sfreq)
    table["label"] = np.repeat(wearer.y, wearer.X.shape[2])
    table.to_csv(folder / "armband_recording.csv", index=False, float_format="%.6g")


def _save(trials: "Trials", path: Path) -> None:
    import numpy as np

    arrays: dict[str, Any] = {name: getattr(trials, name) for name in ("X", "y", "sfreq", "ch_names")}
    arrays |= trials.described
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **arrays)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another --out.") from None


def _ways_of_use(out: Path, people: "Trials") -> dict[str, float]:
    """The mean accuracy or error in each way, on the trials after the `LABELLED` that calibration is given."""
    import numpy as np

    from autotransfer.models.model import load

    assert people.subject is not None and people.y is not None
    model, scores = load(out), defaultdict(list)
    for person in np.unique(people.subject):
        X, y = people.X[people.subject == person], people.y[people.subject == person]
        ways = {"zero-shot": model, "online": model.online(), "unlabelled": model.adapt(X)}
        for way, used in (ways | {"calibrated": model.calibrate(X[:LABELLED], y[:LABELLED])}).items():
            said = used.predict(X)
            scores[way].append(np.mean((said == y if people.task == Task.classification else abs(said - y))[LABELLED:]))
    return {way: float(np.mean(own)) for way, own in scores.items()}
