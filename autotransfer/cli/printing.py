"""Plain tables on standard output."""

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
