"""`autotransfer report`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A search's --out folder.")]) -> None:
    """Write DIR/report.html again from the ledger, also while the search is unfinished, and print its path."""
    from autotransfer.findings.results import Results
    from autotransfer.report.page import write_report
    from autotransfer.store.folder import RunFolder

    run = RunFolder(folder)
    ledger = run.ledger()
    with closing(ledger.database):
        results = Results(ledger)
        path = write_report(results, run)
    if results.search.state != "finished":
        typer.echo("The search has not finished, so the report covers only the fits recorded so far.", err=True)
    typer.echo(path)
