"""What every command prints alike: tables, warnings and the progress of some work."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import typer


def print_table(rows: list[list[Any]]) -> None:
    """Print the first column set left, the others right. Users' text cannot move the cursor or be cut off."""
    from rich.cells import cell_len

    texts = [["".join(c if c.isprintable() else "?" for c in str(cell)) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        typer.echo(
            "  ".join(["", row[0] + gaps[0], *(gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True))])
        )


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)


@contextmanager
def printed_warnings(prefix: str = "") -> Iterator[list[str]]:
    """Print each distinct warning of the block once, as a plain line on standard error, and list it."""
    said: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield said
    said += dict.fromkeys(str(warning.message) for warning in caught)
    print_warnings(prefix + text for text in said)


def tracked(work: Sequence[Any], title: str) -> Iterable[Any]:
    """The work under a bar on a terminal, and elsewhere after a line with its title."""
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True)
    if console.is_terminal:
        return track(work, title, console=console, transient=True)
    typer.echo(f"{title}...", err=True)
    return work
