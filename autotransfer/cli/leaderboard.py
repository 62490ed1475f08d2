"""`autotransfer leaderboard` and `autotransfer compare`."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotransfer.cli.printing import print_table, print_warnings
from autotransfer.errors import InputError

if TYPE_CHECKING:
    from autotransfer.store.results import Results

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
VERDICTS = {
    "a_better": "A is better.",
    "b_better": "B is better.",
    "no_difference": "There is no detectable difference.",
    "too_few_subjects": "There are too few subjects for a test.",
}


def leaderboard(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A search's --out folder.")], as_json: Json = False
) -> None:
    """List every candidate that was fitted on all folds, and say why the winner won."""
    from autotransfer.analysis import leaderboard as analysis

    with _opened(folder) as results:
        found = analysis.leaderboard(results)
    if results.search.state != "finished":
        print_warnings(["The search has not finished, so this covers only the fits recorded so far."])
    if as_json:
        typer.echo(json.dumps(found["leaderboard"]))
        return
    _print(found["leaderboard"])
    typer.echo(f"\n{found['why_selected']}")


def _print(rows: Sequence[Mapping[str, Any]]) -> None:
    table = [["candidate", "kind", "valid. q25", "valid. mean", "test", "from winner", "ms"]]
    for row in rows:
        gap, ms = row["difference"], row["predict_ms"]
        clear = gap and gap["t_holm"] is not None and gap["t_holm"] < 0.05
        table.append(
            [
                row["name"] if row["competes"] else f"({row['name']})",
                row["kind"],
                *(
                    f"{value:z.3f}"
                    for value in (row["validation"]["q25"], row["validation"]["mean"], row["test"]["mean"])
                ),
                f"{gap['difference']:+z.3f}{'*' if clear else ' '}" if gap else "winner ",
                "" if ms is None else f"{ms:.1f}",
            ]
        )
    print_table(table)
    notes = {
        "* p < 0.05, corrected for the number of rows.": any("*" in row[-2] for row in table),
        "Those in brackets did not compete.": not all(row["competes"] for row in rows),
    }
    if any(notes.values()):
        typer.echo(f"  {' '.join(note for note, applies in notes.items() if applies)}")


def compare(
    first: Annotated[Path, typer.Argument(metavar="DIR_A", help="A search's --out folder.")],
    second: Annotated[Path, typer.Argument(metavar="DIR_B", help="Another, on the same people.")],
    as_json: Json = False,
) -> None:
    """Set two searches of the same people side by side, with a paired test."""
    from autotransfer.analysis.leaderboard import compare_runs

    with _opened(first) as a, _opened(second) as b:
        found = compare_runs([(str(first), a), (str(second), b)])
    print_warnings(found["warnings"])
    if as_json:
        typer.echo(json.dumps(found))
        return
    table = [["run", "winner", a.task.measure.replace("_", " "), "95% interval", "lower quartile"]]
    for side in "ab":
        run, figure = found[side], found[side]["estimate"]
        spread = "{:z.3f} to {:z.3f}".format(*figure["interval"])
        table.append(
            [f"{side.upper()}: {run['folder']}", run["name"], f"{figure['mean']:z.3f}", spread, f"{figure['q25']:z.3f}"]
        )
    print_table(table)
    test = ""
    if found["interval"]:
        test = " (95% interval {:+z.3f} to {:+z.3f}, p = {:.2g})".format(*found["interval"], found["t_p"])
    typer.echo(
        f"\n{VERDICTS[found['verdict']]} B less A is {found['difference']:+z.3f}{test}. "
        f"Of {found['subjects']} subjects, B serves {found['better']} better and {found['worse']} worse."
    )


@contextmanager
def _opened(folder: Path) -> Iterator["Results"]:
    from autotransfer.store.folder import RunFolder
    from autotransfer.store.results import Results

    with RunFolder(folder).ledger() as ledger:
        results = Results(ledger)
        if results.selected is None:
            raise InputError(f"The search in {folder} has fitted no candidate on all folds yet. Let it run on.")
        yield results
