"""`autotransfer status`."""

import json
from pathlib import Path
from typing import Annotated

import typer

NEXT_STEP = {
    "interrupted": " Run its command again to resume it.",
    "failed": " Run its command again once that is mended.",
}


def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A search's --out folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say whether a search is running, finished, interrupted or failed, and how far it got."""
    from autotransfer.store.folder import RunFolder

    found = RunFolder(folder).status()
    if as_json:
        typer.echo(json.dumps(found))
        return
    state, fits = found["state"], found["fits"]
    cause = f" {found['error']}" if state == "failed" else ""
    typer.echo(
        f"{folder}: {state}, {fits['done']:,} fits done, {fits['failed']:,} failed.{cause}{NEXT_STEP.get(state, '')}"
    )
