"""`autotransfer predict`: a class for each trial, as CSV."""

from pathlib import Path
from typing import Annotated, Any

import typer

from autotransfer.cli.data_options import DATA_HELP, print_warnings, read_with_progress, with_data_options
from autotransfer.errors import InputError

HEADER = b"trial,subject,prediction"
ALIGNED = (
    "This model is aligned: each person's trials are whitened together, so a prediction depends on the other trials "
    "given for that person. Give all of a person's trials at once."
)


@with_data_options
def predict(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A search's folder, or its model/ folder.")],
    data: Annotated[str, typer.Argument(metavar="DATA", help=DATA_HELP)],
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write here, not to standard output.")] = None,
    sliding: Annotated[bool, typer.Option("--sliding", help="Classify whole recordings, ignoring events.")] = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Classify new trials or recordings, prepared as the model's training data was."""
    import pandas as pd

    from autotransfer.data.csv_output import write_csv
    from autotransfer.models.model import load

    if out:
        _check_destination(out, [Path(data), model / "scores.csv"])
    classifier = load(model)
    trials = classifier.prepare(read_with_progress(data, reading | {"sliding": sliding}, classifier.layout))
    print_warnings(trials.warnings)
    if classifier.aligned:
        typer.echo(ALIGNED + " No subjects are named, so all are taken as one." * (trials.subject is None), err=True)
    probabilities = classifier.classify(trials)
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
