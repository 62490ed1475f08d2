"""`autotransfer calibrate`: a personal model from a few labelled trials."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotransfer.cli.data_options import DATA_HELP, read_with_progress, with_data_options
from autotransfer.cli.printed_warnings import printed_warnings
from autotransfer.errors import InputError

if TYPE_CHECKING:
    from autotransfer.models.model import Model


@with_data_options
def calibrate(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A search's folder, or a saved or personal model.")],
    data: Annotated[str, typer.Argument(metavar="DATA", help=f"One person's labelled trials. {DATA_HELP}")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the personal model.")],
    unlabelled: Annotated[
        str | None, typer.Option(metavar="DATA", help="More trials of that person, whose labels are not read.")
    ] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Fit a model to one person from a few labelled trials, and save it as a new model."""
    from autotransfer.models.adapters.base import CALIBRATED, COMBINED
    from autotransfer.models.checks import check_adaptable
    from autotransfer.models.model import load

    general = load(model)
    check_adaptable(general.committee, general.aligned)
    _check_destination(out, model)
    labelled = read_with_progress(data, reading, general.layout)
    others = read_with_progress(unlabelled, reading, general.layout) if unlabelled else None
    with printed_warnings():
        personal = general.calibrate(labelled, unlabelled=others)
    personal.save(out)
    counts = ", ".join(f"{name} {n}" for name, n in zip(personal.classes_, personal.labelled_trials, strict=True))
    typer.echo(f"Calibrated on {personal.labelled_trials.sum()} labelled trials ({counts}).")
    typer.echo(" ".join(_expectation(personal, CALIBRATED if others is None else COMBINED)))
    typer.echo(f"\nClassify this person:  {shlex.join(['autotransfer', 'predict', str(out), 'NEW_DATA'])}")


def _check_destination(out: Path, model: Path) -> None:
    """An earlier personal model may be replaced. Nothing else may, nor the model that was given."""
    from autotransfer.models.files import DESCRIPTION, PERSON, WEIGHTS, model_folder

    if out.exists() and any(out.samefile(given) for given in (model, model_folder(model))):
        raise InputError(f"--out {out} is the model that was given, which must stay as it is. Choose another --out.")
    held = {path.name for path in out.iterdir()} if out.is_dir() else set()
    if out.is_file() or (held and held != {DESCRIPTION, WEIGHTS, PERSON}):
        raise InputError(f"{out} exists, and is not a personal model. Choose a new folder for --out.")


def _expectation(personal: "Model", way: str) -> list[str]:
    from autotransfer.models.person import ZERO_SHOT
    from autotransfer.wording import counted

    counts, curve = personal.labelled_trials, personal.guidance.expected.get("calibrated")
    sentences = []
    if missing := [str(name) for name in personal.classes_[counts == 0]]:
        sentences.append(f"There is no labelled trial of {', '.join(missing)} yet, so expect less than with one.")
    if not curve:
        return [*sentences, "No search has measured what calibration gives this model."]
    point = max(
        (p for p in curve if p["trials_per_class"] <= max(1, counts.min())),
        key=lambda p: p["trials_per_class"],
        default=curve[0],
    )
    advice = ", so expect about that."
    if counts.mean() > 2 * curve[-1]["trials_per_class"]:
        advice = ". They had too few trials to show what this many give."
    sentences.append(
        f"With {counted(point['trials_per_class'], 'labelled trial')} a class, the search's subjects went from a "
        f"balanced accuracy of {point['before']:.3f} to {point['after']:.3f}{advice}"
    )
    if set(personal.guidance.blend(way, counts.mean())) == {ZERO_SHOT}:
        sentences.append("The gain was not clear, so these trials are kept but do not change predictions yet.")
    if curve[-1]["after"] > point["after"]:
        sentences.append(f"With {curve[-1]['trials_per_class']} they reached {curve[-1]['after']:.3f}.")
    if point["same_block"]:
        sentences.append("Those figures flatter, as their calibration and scored trials came from one unbroken block.")
    return sentences
