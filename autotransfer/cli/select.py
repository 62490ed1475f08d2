"""`autotransfer select`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from autotransfer.cli.printing import print_warnings
from autotransfer.errors import InputError


def select(
    scores: Annotated[Path, typer.Argument(metavar="SCORES.csv", help="Columns: config, subject, balanced_accuracy.")],
    quantile: Annotated[float, typer.Option(metavar="Q", help="Rank on this quantile of the subjects' scores.")] = 0.25,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Rank the configs of any score table by how well they serve their worst quarter of subjects."""
    from autotransfer.selection import rule
    from autotransfer.selection.score_files import read_scores

    if not 0 <= quantile <= 1:
        raise InputError(f"--quantile {quantile:g} is outside 0 to 1. The lower quartile is 0.25.")
    table = read_scores(scores)
    by_subject = rule.subject_scores(table)
    gaps = by_subject.index[by_subject.isna().any(axis=1)]
    fate = "are compared on different subjects" if len(gaps) == len(by_subject) else "rank last"
    gap_warning = f"These configs lack a score for some subjects, and {fate}: {', '.join(gaps[:10])}."
    print_warnings(table.attrs["warnings"])
    if len(gaps):
        print_warnings([gap_warning])
    ranking = rule.select(table, quantile)
    if as_json:
        typer.echo(json.dumps({"selected": ranking["config"][0], "ranking": ranking.to_dict("records")}))
        return
    typer.echo(f"Selected: {ranking['config'][0]}\n")
    typer.echo(ranking.rename(columns={"q25": f"q{100 * quantile:g}"}).to_string(index=False, float_format="%.3f"))
