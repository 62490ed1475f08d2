"""`autotransfer report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from autotransfer.cli.printing import tracked
from autotransfer.errors import InputError

if TYPE_CHECKING:
    from autotransfer.store.records import Search
    from autotransfer.trials.trials import Trials

# With fewer, no result reaches p = 0.05.
FEWEST_PERMUTATIONS, MOST_PERMUTATIONS = 19, 9999


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A search's --out folder.")],
    permutations: Annotated[
        int | None,
        typer.Option(
            min=FEWEST_PERMUTATIONS,
            max=MOST_PERMUTATIONS,
            metavar="N",
            help="Add a permutation test with this many shuffles of the labels, such as 999.",
        ),
    ] = None,
    learning_curves: Annotated[
        bool, typer.Option("--learning-curves", help="Add accuracy against the number of people and of trials.")
    ] = False,
    data: Annotated[
        str | None,
        typer.Option("--data", metavar="DATA", help="For those two: the search's data, if not where it found them."),
    ] = None,
) -> None:
    """Write DIR/report.html again from the ledger, also while the search is unfinished, and print its path."""
    from autotransfer.report.page import write_report
    from autotransfer.store.folder import RunFolder
    from autotransfer.store.results import Results

    if data and not (permutations or learning_curves):
        raise InputError("--data is read only for --permutations and --learning-curves. Add one, or leave it out.")
    run = RunFolder(folder)
    with run.ledger() as ledger:
        results = Results(ledger)
        if permutations or learning_curves:
            from autotransfer.report.advice import further_answers
            from autotransfer.search.further_questions import answer_further, check_finished

            check_finished(results, run)
            summary = answer_further(
                run, _read_again(results.search, folder, data), permutations, learning_curves, tracked
            )
            typer.echo("\n".join(further_answers(summary)), err=True)
        path = write_report(results, run)
    if results.search.state != "finished":
        typer.echo("The search has not finished, so the report covers only the fits recorded so far.", err=True)
    typer.echo(path)


def _read_again(search: "Search", folder: Path, data: str | None) -> "Trials":
    from autotransfer.cli.data_options import read_with_progress
    from autotransfer.report.reproduction import reading_of

    store = folder / "trials"
    source = data or (str(store) if (store / "store.json").exists() else search.data.source)
    if not data and not Path(source).exists():
        raise InputError(f"This needs the search's trials, and {source} is not found from here. Name them with --data.")
    return read_with_progress(source, reading_of(search), holdout=search.settings.holdout)
