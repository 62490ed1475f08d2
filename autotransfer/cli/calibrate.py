"""`autotransfer calibrate`: a personal model from a few labelled trials."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from autotransfer.cli.data_options import DATA_HELP, read_with_progress, with_data_options
from autotransfer.cli.predict import MODEL_HELP
from autotransfer.cli.printing import printed_warnings

if TYPE_CHECKING:
    from autotransfer.models.model import Model


@with_data_options
def calibrate(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help=MODEL_HELP)],
    data: Annotated[str, typer.Argument(metavar="DATA", help=f"One person's labelled trials. {DATA_HELP}")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A folder for the personal model. One that is there is kept beside it.")
    ],
    unlabelled: Annotated[
        str | None, typer.Option(metavar="DATA", help="More trials of that person, whose labels are not read.")
    ] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Fit a model to one person from a few labelled trials, and save it as a new model."""
    from autotransfer.models.checks import check_adaptable
    from autotransfer.models.files import check_personal_destination, keep_earlier, writing
    from autotransfer.models.model import load
    from autotransfer.reading.preparation.targets import with_known_target

    general = load(model)
    check_adaptable(general)
    check_personal_destination(out, model)
    labelled = with_known_target(read_with_progress(data, reading, general.layout))
    others = read_with_progress(unlabelled, reading, general.layout) if unlabelled else None
    with printed_warnings():
        personal = general.calibrate(labelled, unlabelled=others)
    with writing(out):
        earlier = keep_earlier(out)
        personal.save(out)
    counts, has_classes = personal.labelled_trials, personal.task.has_classes
    each = ", ".join(f"{name} {count}" for name, count in zip(personal.classes_, counts, strict=False))
    typer.echo(f"Calibrated on {counts.sum()} labelled trials{f' ({each})' if has_classes else ''}.")
    typer.echo(" ".join(_expectation(personal)))
    if earlier:
        typer.echo(f"{out} held a personal model, which is kept as {earlier}.")
    command = shlex.join(["autotransfer", "predict", str(out), "NEW_DATA"])
    typer.echo(f"\n{'Classify' if has_classes else 'Predict for'} this person:  {command}")


def _expectation(personal: "Model") -> list[str]:
    from autotransfer.models.adapters.base import CALIBRATED
    from autotransfer.models.person import ZERO_SHOT
    from autotransfer.wording import counted

    counts, curve = personal.labelled_trials, personal.guidance.expected.get("calibrated")
    has_classes, sentences = personal.task.has_classes, []
    amount, unit = ("trials_per_class", " a class") if has_classes else ("trials", "")
    if has_classes and (missing := [str(name) for name in personal.classes_[counts == 0]]):
        sentences.append(f"There is no labelled trial of {', '.join(missing)} yet, so expect less than with one.")
    if not curve:
        return [*sentences, "No search has measured what calibration gives this model."]
    point = max((p for p in curve if p[amount] <= max(1, counts.min())), key=lambda p: p[amount], default=curve[0])
    advice = ", so expect about that."
    if counts.mean() > 2 * curve[-1][amount]:
        advice = ". They had too few trials to show what this many give."
    elif 2 * counts.max() < point[amount]:
        advice = ". Expect less from so few."
    seconds = f" ({point['seconds']:.0f} s)" if point.get("seconds") else ""
    sentences.append(
        f"With {counted(point[amount], 'labelled trial')}{unit}{seconds}, the search's subjects went from a "
        f"{personal.task.measure.replace('_', ' ')} of {point['before']:.3f} to {point['after']:.3f}{advice}"
    )
    if set(personal.guidance.blend(CALIBRATED, counts.mean(), has_classes)) == {ZERO_SHOT}:
        sentences.append("The gain was not clear, so these trials are kept but do not change predictions yet.")
    if curve[-1]["after"] > point["after"] and curve[-1].get("worthwhile", True):
        sentences.append(f"With {curve[-1][amount]} they reached {curve[-1]['after']:.3f}.")
    if point["same_block"]:
        sentences.append("Those figures flatter, as their calibration and scored trials came from one unbroken block.")
    return sentences
