"""`autotransfer robustness`: a model's accuracy on faulty and on attacked trials."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from autotransfer.cli.data_options import DATA_HELP, read_with_progress, with_data_options
from autotransfer.cli.printing import print_table, print_warnings, tracked
from autotransfer.files import write_json


@with_data_options
def robustness(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A search's folder, or a saved model.")],
    data: Annotated[str, typer.Argument(metavar="DATA", help=DATA_HELP)],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    attack_trials: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Attack this many trials. By default large data is sampled.")
    ] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Measure balanced accuracy on labelled trials: clean, with faults of the recording, and under attack."""
    from autotransfer.analysis.robustness.measure import measure_robustness
    from autotransfer.models.model import load

    classifier = load(model)
    trials = read_with_progress(data, reading, classifier.layout)
    figures = measure_robustness(classifier, trials, attack_trials, tracked)
    print_warnings(figures["warnings"])
    if as_json:
        typer.echo(json.dumps(figures, indent=2))
    else:
        _print(figures)
    _store(figures, model)


def _store(figures: Mapping[str, Any], model: Path) -> None:
    """Beside the search that made the model, if there is one, for its report."""
    folder = model.parent if model.name == "model" and not (model / "model").is_dir() else model
    if not (folder / "summary.json").is_file():
        return
    try:
        write_json(folder / "robustness.json", figures)
    except OSError as error:
        print_warnings([f"The figures could not be stored in {folder} for its report: {error.strerror}."])
    else:
        typer.echo(f"Stored in {folder / 'robustness.json'}. `autotransfer report` adds it to the page.", err=True)


def _print(figures: Mapping[str, Any]) -> None:
    aligned = ", aligned" if figures["aligned"] else ""
    typer.echo(f"Balanced accuracy on {figures['trials']:,} trials{aligned}; chance is {figures['chance']:.3f}.\n")
    typer.echo(f"Clean: {figures['clean']:.3f}\n")
    corruptions, severities = figures["corruptions"], figures["severities"]
    levels = [f"severity {level}" for level in range(1, 1 + len(next(iter(severities.values()))))]
    _print_table(
        ["corruption", "mean", *levels], [[name, corruptions[name], *severities[name]] for name in corruptions]
    )
    typer.echo(f"Mean corruption error: {figures['mean_corruption_error']:.3f}\n")
    attacks, attacked = figures["attacks"], figures["attacked"]
    if attacks:
        _print_table(["attack", f"on {attacked['trials']:,} trials"], [["none", attacked["clean"]], *attacks.items()])
    if figures["subjects"]:
        typer.echo()
        rows = [
            [name, own["clean"], 1 - own["mean_corruption_error"], *own["attacks"].values()]
            for name, own in figures["subjects"].items()
        ]
        _print_table(["subject", "clean", "corrupted", *attacks], rows)


def _print_table(header: list[str], rows: Iterable[Sequence[Any]]) -> None:
    print_table([header, *([name, *(f"{value:.3f}" for value in values)] for name, *values in rows)])
