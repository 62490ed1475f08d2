"""`autotransfer export`: a model as one ONNX file."""

from pathlib import Path
from typing import Annotated

import typer

from autotransfer.cli.data_options import read_with_progress
from autotransfer.cli.printing import print_warnings
from autotransfer.errors import InputError


def export(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A search's folder, or a saved or personal model.")],
    out: Annotated[Path, typer.Option(metavar="FILE.onnx", help="The file to write.")],
    check: Annotated[
        str | None, typer.Option(metavar="DATA", help="Compare the file with the model on these trials too.")
    ] = None,
) -> None:
    """Write a model as one ONNX file, which runs in C++, C#, Java or a browser without this package."""
    if out.suffix.lower() != ".onnx" or out.is_dir():
        raise InputError(f"--out {out} must name a file that ends in .onnx, such as model.onnx.")
    from autotransfer.export.onnx_file import INPUT, TOLERANCE, exported
    from autotransfer.files import write_atomically
    from autotransfer.models.model import load
    from autotransfer.wording import counted, listed

    loaded = load(model)
    layout, trials = loaded.layout, read_with_progress(check, {}, loaded.layout) if check else None
    print_warnings(trials.warnings if trials else ())
    content, output, differences = exported(loaded, trials)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(out, content)
    except OSError as error:
        raise InputError(f"{out} could not be written: {error.strerror}. Choose another place for --out.") from None
    checked = counted(len(differences), "trial" if check else "made-up trial")
    typer.echo(
        f"Wrote {out} ({len(content) / 1e6:.2g} MB). On {checked} it differs from the model by at most "
        f"{differences.max():.1g}{'' if loaded.task.has_classes else ' of the largest value'}.\n"
        f"Input:  {INPUT}, float32 (trials, {layout.channels} channels, {layout.samples} samples)\n"
        f"Output: {output}, float32 (trials, {loaded.task.width}): {listed(loaded.task.outputs, 12)}\n"
        "The file's metadata say how to prepare the signal."
    )
    if tipped := int((differences > TOLERANCE).sum()):
        print_warnings([f"{counted(tipped, 'trial')} differed by over {TOLERANCE:g}: rounding can tip a threshold."])
    if loaded.aligned:
        print_warnings(["This model is aligned. Give each call ten or more trials of one person, and of nobody else."])
