"""Write tables as CSV that a spreadsheet can safely open."""

import re
from os import PathLike
from pathlib import Path

import pandas as pd

from autotransfer.files import write_atomically

NEGATIVE = re.compile(r"-\d+(\.\d+)?(e[-+]\d+)?")
# An apostrophe keeps a cell text. A name that itself starts like a guarded one gets a second, so reading can undo it.
FORMULA = re.compile(r"'*[=+\-@\s]")


def write_csv(table: pd.DataFrame, path: str | PathLike[str] | None = None) -> str:
    """The table as CSV text, also written to `path` if one is given. No name in it can run as a formula."""
    safe = table.copy()
    for column in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[column]):
            safe[column] = safe[column].map(_guard)
    text = safe.rename(columns=_guard).to_csv(index=False, lineterminator="\n")
    if path is not None:
        write_atomically(Path(path), text.encode())
    return text


def _guard(cell: object) -> object:
    risky = isinstance(cell, str) and FORMULA.match(cell) and not NEGATIVE.fullmatch(cell)
    return f"'{cell}" if risky else cell
