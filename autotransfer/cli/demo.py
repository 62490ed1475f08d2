"""`autotransfer demo`."""

import shlex
import time
from pathlib import Path
from typing import Annotated

import typer

from autotransfer.cli.search import search_and_tell
from autotransfer.request import Request

SUBJECTS, NEW_PEOPLE = 16, 3


def demo(out: Annotated[Path, typer.Option(metavar="DIR", help="The search's folder.")] = Path("runs/demo")) -> None:
    """Run a quick search on simulated recordings."""
    import numpy as np

    from autotransfer.data.simulate import simulate

    started = time.monotonic()
    everyone = simulate(subjects=SUBJECTS + NEW_PEOPLE, effect=0.6)
    assert everyone.subject is not None
    is_new = np.isin(everyone.subject, np.unique(everyone.subject)[SUBJECTS:])
    typer.echo(f"Searching on simulated motor imagery of {SUBJECTS} people.", err=True)
    search_and_tell(everyone.take(~is_new), Request(out, "quick"), started)
    new, path = everyone.take(is_new), out / "new_people.npz"
    columns = {name: getattr(new, name) for name in ("X", "y", "subject", "sfreq", "ch_names")}
    np.savez(path, **columns)
    typer.echo(
        f"\nThe data were simulated, so these figures say nothing about real recordings. Classify {NEW_PEOPLE} more "
        f"simulated people with:\n  {shlex.join(['autotransfer', 'predict', str(out), str(path)])}"
    )
