"""`autotransfer demo`."""

import shlex
import time
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from autotransfer.cli.search import search_and_tell
from autotransfer.request import Request

if TYPE_CHECKING:
    from autotransfer.trials.trials import Trials

SUBJECTS, NEW_PEOPLE, LABELLED = 16, 6, 20


def demo(out: Annotated[Path, typer.Option(metavar="DIR", help="The search's folder.")] = Path("runs/demo")) -> None:
    """Search simulated recordings, and use the model in all four ways."""
    import numpy as np

    from autotransfer.trials.simulate import simulate

    started = time.monotonic()
    everyone = simulate(subjects=SUBJECTS + NEW_PEOPLE, effect=0.8, shift=1.5)
    assert everyone.subject is not None
    is_new = np.isin(everyone.subject, np.unique(everyone.subject)[SUBJECTS:])
    typer.echo(f"Searching on simulated motor imagery of {SUBJECTS} people.", err=True)
    search_and_tell(everyone.take(~is_new), Request(out, "instant"), started)
    new, path = everyone.take(is_new), out / "new_people.npz"
    _save(new, path)
    labelled = out / "few_labelled.npz"
    _save(new.take(slice(LABELLED)), labelled)
    typer.echo(
        f"\n{NEW_PEOPLE} more simulated people, whom the search never saw, by the share of trials that is right:"
    )
    for way, accuracy in _ways_of_use(out, new).items():
        typer.echo(f"  {way:<12}{accuracy:.3f}")
    typer.echo("\nThe data were simulated, so these figures say nothing about real recordings. Try each way yourself:")
    for command in (
        ["predict", out, path],
        ["predict", out, path, "--adapt", "online"],
        ["predict", out, path, "--adapt", "unlabelled"],
        ["calibrate", out, labelled, "--out", out / "personal"],
    ):
        typer.echo(f"  {shlex.join(['autotransfer', *map(str, command)])}")


def _save(trials: "Trials", path: Path) -> None:
    import numpy as np

    np.savez(path, **{name: getattr(trials, name) for name in ("X", "y", "subject", "sfreq", "ch_names")})


def _ways_of_use(out: Path, people: "Trials") -> dict[str, float]:
    """The mean accuracy in each way, on the trials after the `LABELLED` that calibration is given."""
    import numpy as np

    from autotransfer.models.model import load

    assert people.subject is not None and people.y is not None
    model, right = load(out), defaultdict(list)
    for person in np.unique(people.subject):
        X, y = people.X[people.subject == person], people.y[people.subject == person]
        ways = {"zero-shot": model, "online": model.online(), "unlabelled": model.adapt(X)}
        for way, used in (ways | {"calibrated": model.calibrate(X[:LABELLED], y[:LABELLED])}).items():
            right[way].append(np.mean((used.predict(X) == y)[LABELLED:]))
    return {way: float(np.mean(shares)) for way, shares in right.items()}
