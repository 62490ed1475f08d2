"""`autotransfer evaluate`: how well a saved model does on another study."""

import json
from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from autotransfer.cli.data_options import DATA_HELP, read_with_progress, with_data_options
from autotransfer.cli.predict import MODEL_HELP, Choose, ContextWay, ErrorRate, check_decisions
from autotransfer.cli.printing import print_table, printed_warnings
from autotransfer.errors import InputError

VERDICTS = {
    "above_chance": "That is above chance",
    "not_detectable": "That cannot be told from chance",
    "below_chance": "That is below chance",
}


class Way(StrEnum):
    none = "none"
    zero_shot = "zero-shot"
    unlabelled = "unlabelled"
    online = "online"
    calibrated = "calibrated"


@with_data_options
def evaluate(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help=MODEL_HELP)],
    data: Annotated[str, typer.Argument(metavar="DATA", help=f"Labelled trials. {DATA_HELP}")],
    adapt: Annotated[
        Way, typer.Option(metavar="WAY", help="The way of use: zero-shot, unlabelled, online or calibrated.")
    ] = Way.zero_shot,
    trials: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Calibrate on each person's first N a class (5), or N values (100)."),
    ] = None,
    by: Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="Also score each value of a column.")] = None,
    context: ContextWay = None,
    choose: Choose = False,
    error_rate: ErrorRate = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Score a saved model on labelled trials of other people, in any way of use."""
    from autotransfer.analysis import evaluation
    from autotransfer.models.model import load

    if trials and adapt != Way.calibrated:
        raise InputError("--trials is the amount of calibration. Add --adapt calibrated, or leave it out.")
    saved, way = load(model), None if adapt in (Way.none, Way.zero_shot) else str(adapt)
    check_decisions(saved, context, choose, error_rate)
    columns = tuple(name.strip() for given in by or () for name in given.split(","))
    wanted = ",".join(filter(None, [reading.get("columns"), *columns]))
    study = read_with_progress(data, reading | ({"columns": wanted} if wanted else {}), saved.layout)
    with printed_warnings() as said:
        found = evaluation.evaluate(saved, study, way, columns, trials, context, choose, error_rate)
    if as_json:
        typer.echo(json.dumps(found | {"warnings": said}, indent=2))
    else:
        _print(found, "aligned" if saved.aligned else way or ("as calibrated" if saved.personal else "zero-shot"))


def _print(found: Mapping[str, Any], way: str) -> None:
    from autotransfer.wording import counted

    score, measure = found["score"], found["measure"].replace("_", " ").capitalize()
    people = len(score["subjects"])
    typer.echo(f"{measure} on {found['trials']:,} trials of {counted(people, 'subject')}, {way}: {_figure(score)}.")
    verdict = VERDICTS.get(found["verdict"])
    typer.echo(f"{verdict}, which is {found['chance']:.3f}." if verdict else f"Chance is {found['chance']:.3f}.")
    if found["zero_shot"]:
        typer.echo(f"Without adapting, the same trials give {found['zero_shot']['mean']:.3f}.")
    if whole := found["by_person"]:
        typer.echo(f"With one answer a person, {whole['right']} of {people} are classified rightly.")
    if choices := found.get("choices"):
        typer.echo(f"Right choices: {_figure(choices)}, after {choices['flashes']:.0f} flashes on average.")
    tables = {"measure": {key: figure for key, figure in found["metrics"].items() if figure}} | found["subgroups"]
    for title, figures in tables.items():
        rows = [[title, "subjects", "mean", "95% interval"]]
        for name, figure in figures.items():
            count = len(figure["subjects"]) or people
            interval = "{:.3f} to {:.3f}".format(*figure["interval"]) if count > 1 else ""
            rows.append([name, count, f"{figure['mean']:.3f}", interval])
        typer.echo()
        print_table(rows)


def _figure(figure: Mapping[str, Any]) -> str:
    if len(figure["subjects"]) < 2:
        return f"{figure['mean']:.3f}"
    low, high = figure["interval"]
    return f"{figure['mean']:.3f} (95% interval {low:.3f} to {high:.3f}; lower quartile {figure['q25']:.3f})"
