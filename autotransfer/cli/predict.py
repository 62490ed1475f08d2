"""`autotransfer predict`: a class or a value for each trial, as CSV."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotransfer.cli.data_options import DATA_HELP, read_with_progress, with_data_options
from autotransfer.cli.printing import printed_warnings
from autotransfer.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from autotransfer.models.model import Model
    from autotransfer.trials.trials import Trials

HEADERS = (b"trial,subject,prediction", b"subject,")
MODEL_HELP = "A search's folder, or a saved or personal model."
ALIGNED = (
    "This model is aligned: each person's trials are whitened together, so a prediction depends on the other trials "
    "given for that person. Give all of a person's trials at once."
)


class Adapt(StrEnum):
    unlabelled = "unlabelled"
    online = "online"


class Context(StrEnum):
    past = "past"
    both = "both"


ContextWay = Annotated[
    Context | None, typer.Option(metavar="past|both", help="Also use the trials before each one, or on both its sides.")
]
Choose = Annotated[
    bool, typer.Option("--choose", help="Give the stimulus chosen in each selection, as a speller does.")
]
ErrorRate = Annotated[
    float | None, typer.Option(metavar="RATE", help="With --choose: stop each selection once it is this seldom wrong.")
]


@with_data_options
def predict(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help=MODEL_HELP)],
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
    by_person: Annotated[bool, typer.Option("--by-person", help="Give one answer for each person.")] = False,
    context: ContextWay = None,
    choose: Choose = False,
    error_rate: ErrorRate = None,
    annotations: Annotated[
        Path | None, typer.Option(metavar="FILE.txt", help="Also write the classes as annotations that MNE opens.")
    ] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Classify new trials or recordings, or predict their values, prepared as the model's training data were."""
    from autotransfer.analysis.adaptation.use import answer
    from autotransfer.csv_output import write_csv
    from autotransfer.models.checks import check_adaptable
    from autotransfer.models.decisions.annotations import write_annotations
    from autotransfer.models.model import load
    from autotransfer.wording import listed

    if by_person and choose:
        raise InputError("--by-person gives a row a person, and --choose a row a selection. Give only one of the two.")
    for path in filter(None, (out, annotations)):
        _check_destination(path, [Path(data), model / "scores.csv"])
    saved = load(model)
    check_decisions(saved, context, choose, error_rate, annotations)
    if adapt:
        check_adaptable(saved)
    trials = read_with_progress(data, reading | {"sliding": sliding}, saved.layout)
    files = [
        folder / name for folder in (Path(data), Path(data).parent) for name in {*trials.described.get("file", ())}
    ]
    for path in filter(None, (out, annotations)):
        _check_destination(path, files)
    if saved.aligned:
        typer.echo(ALIGNED, err=True)
    if (saved.aligned or adapt or by_person) and trials.subject is None:
        typer.echo("No subjects are named, so all are taken as one.", err=True)
    with printed_warnings():
        answers, trials = answer(saved, trials, adapt)
        if context:
            answers = saved.decisions.in_context(answers, trials, context)
        if choose:
            table = saved.decisions.choose(answers, trials, error_rate)
        else:
            table = (_by_person if by_person else _by_trial)(saved, answers, trials)
    if annotations:
        written = write_annotations(annotations, saved.classes_[answers.argmax(axis=1)], trials)
        typer.echo(f"Wrote the annotations to {listed(written, 3)}.", err=True)
    if not out:
        typer.echo(write_csv(table), nl=False)
        return
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_csv(table, out)
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}. Choose another --out.") from None
    typer.echo(f"Wrote {len(table)} {'choices' if choose else 'predictions'} to {out}.", err=True)


def check_decisions(
    model: "Model", context: Context | None, choose: bool, error_rate: float | None, annotations: Path | None = None
) -> None:
    """Refuse flags that this model, or the other flags, give no meaning."""
    if error_rate is not None and not choose:
        raise InputError("--error-rate says when a selection is sure enough. Add --choose, or leave it out.")
    given = {"--context": context, "--choose": choose, "--annotations": annotations}
    if not model.task.has_classes and (flags := [name for name, value in given.items() if value]):
        raise InputError(f"{flags[0]} is for classes, and this model predicts continuous values. Leave it out.")


def _by_trial(model: "Model", answers: "np.ndarray", trials: "Trials") -> "pd.DataFrame":
    import pandas as pd

    columns: dict[str, Any] = {"trial": range(len(trials)), "subject": "" if trials.subject is None else trials.subject}
    columns |= _answer_columns(model, answers)
    if trials.file is not None:
        columns |= {"file": trials.file, "onset": trials.onset}
        if trials.y is not None and trials.y.ndim == 1:
            columns["label"] = trials.y
        elif trials.y is not None:
            columns |= {f"label_{name}": values for name, values in zip(trials.output_names, trials.y.T, strict=True)}
    return pd.DataFrame({name: values for name, values in columns.items() if values is not None})


def _by_person(model: "Model", answers: "np.ndarray", trials: "Trials") -> "pd.DataFrame":
    """Each person's trials pooled, as the search pools them for its `by_person`."""
    import numpy as np
    import pandas as pd

    from autotransfer.trials.alignment import people_of

    people = people_of(trials)
    own = np.array([model.task.of_person(answers[rows]) for rows in people.values()])
    table = pd.DataFrame({"subject": list(people)} | _answer_columns(model, own))
    if model.task.has_classes:
        table.insert(2, "probability", own.max(1).round(8))
    return table.assign(trials=[len(rows) for rows in people.values()])


def _answer_columns(model: "Model", answers: "np.ndarray") -> dict[str, Any]:
    return model.task.columns(answers, ends=model.interval(answers) if "intervals" in model.findings else ())


def _check_destination(out: Path, inputs: list[Path]) -> None:
    """Earlier predictions may be replaced. What they are made from may not."""
    if not out.exists():
        return
    if not out.is_file():
        raise InputError(f"{out} is not a file. Give --out a file name, or leave it out to use standard output.")
    with out.open("rb") as stream:
        is_table = stream.read(64).startswith(HEADERS) or out.suffix.lower() in (".csv", ".tsv", ".txt", "")
    if not is_table or any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"{out} holds data, which the predictions would replace. Choose another --out.")
