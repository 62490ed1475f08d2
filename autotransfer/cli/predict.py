"""`autotransfer predict`: a class for each trial, as CSV."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotransfer.cli.data_options import DATA_HELP, print_warnings, read_with_progress, with_data_options
from autotransfer.cli.printed_warnings import printed_warnings
from autotransfer.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from autotransfer.models.model import Model
    from autotransfer.trials.trials import Trials

HEADER = b"trial,subject,prediction"
ALIGNED = (
    "This model is aligned: each person's trials are whitened together, so a prediction depends on the other trials "
    "given for that person. Give all of a person's trials at once."
)


class Adapt(StrEnum):
    unlabelled = "unlabelled"
    online = "online"


@with_data_options
def predict(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A search's folder, or a saved or personal model.")],
    data: Annotated[str, typer.Argument(metavar="DATA", help=DATA_HELP)],
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write here, not to standard output.")] = None,
    sliding: Annotated[bool, typer.Option("--sliding", help="Classify whole recordings, ignoring events.")] = False,
    adapt: Annotated[
        Adapt | None,
        typer.Option(
            metavar="unlabelled|online",
            help="Learn each person without labels: from all their trials, or online from the earlier ones.",
        ),
    ] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Classify new trials or recordings, prepared as the model's training data was."""
    import pandas as pd

    from autotransfer.csv_output import write_csv
    from autotransfer.models.checks import check_adaptable
    from autotransfer.models.model import load

    if out:
        _check_destination(out, [Path(data), model / "scores.csv"])
    classifier = load(model)
    if adapt:
        check_adaptable(classifier.committee, classifier.aligned)
    trials = classifier.prepare(read_with_progress(data, reading | {"sliding": sliding}, classifier.layout))
    print_warnings(trials.warnings)
    if classifier.aligned:
        typer.echo(ALIGNED, err=True)
    if (classifier.aligned or adapt) and trials.subject is None:
        typer.echo("No subjects are named, so all are taken as one.", err=True)
    if classifier.personal and trials.subject is not None and len(set(trials.subject)) > 1:
        print_warnings([f"This is one person's model, and {trials.source} holds {len(set(trials.subject))} people."])
    probabilities = _adapted(classifier, trials, adapt) if adapt else classifier.classify(trials)
    columns = {
        "trial": range(len(trials)),
        "subject": "" if trials.subject is None else trials.subject,
        "prediction": classifier.classes_[probabilities.argmax(axis=1)],
        **{f"p_{name}": column for name, column in zip(classifier.classes_, probabilities.T.round(8), strict=True)},
    }
    if trials.file is not None:
        columns |= {"file": trials.file, "onset": trials.onset, "label": trials.y}
    table = pd.DataFrame({name: values for name, values in columns.items() if values is not None})
    if not out:
        typer.echo(write_csv(table), nl=False)
        return
    if trials.file is not None:
        folders = (Path(data), Path(data).parent)
        _check_destination(out, [folder / name for folder in folders for name in set(trials.file)])
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_csv(table, out)
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}. Choose another --out.") from None
    typer.echo(f"Wrote {len(table)} predictions to {out}.", err=True)


def _adapted(model: "Model", trials: "Trials", way: Adapt) -> "np.ndarray":
    """The probabilities of each person's trials, under a model that learns from that person alone."""
    import numpy as np

    from autotransfer.models.checks import doubts

    probabilities = np.empty((len(trials), len(model.classes_)))
    people = np.zeros(len(trials)) if trials.subject is None else trials.subject
    for person in np.unique(people):
        source = trials.source if trials.subject is None else f"subject {person}"
        own = replace(trials.take(people == person), y=None, warnings=(), source=source)
        if way == Adapt.online:
            print_warnings(doubts(own, model.layout, unlabelled=len(own)))
        with printed_warnings():
            personal = model.online() if way == Adapt.online else model.adapt(own)
        probabilities[people == person] = personal.classify(own)
    return probabilities


def _check_destination(out: Path, inputs: list[Path]) -> None:
    """Earlier predictions may be replaced. What they are made from may not."""
    if not out.exists():
        return
    if not out.is_file():
        raise InputError(f"{out} is not a file. Give --out a file name, or leave it out to use standard output.")
    with out.open("rb") as stream:
        is_table = stream.read(len(HEADER)) == HEADER or out.suffix.lower() in (".csv", ".tsv", ".txt", "")
    if not is_table or any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"{out} holds data, which the predictions would replace. Choose another --out.")
