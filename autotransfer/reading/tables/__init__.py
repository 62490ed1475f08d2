"""Tables as spreadsheets and recorders save them: CSV, TSV and workbooks."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path

import pandas as pd

from autotransfer.errors import InputError
from autotransfer.reading.limits import TABLE_BYTES
from autotransfer.reading.tables.cells import parse_table
from autotransfer.reading.tables.head import HEAD_CHARACTERS, HEAD_LINES, column_name, find_head
from autotransfer.reading.tables.numbers import numeric_column
from autotransfer.reading.text_files import read_text
from autotransfer.reading.workbooks import is_workbook, sheet_text

__all__ = ["SUBJECT_COLUMNS", "column_name", "first_column", "numeric_column", "read_table", "table_text"]

SUBJECT_COLUMNS = ("subject", "subject_id", "participant", "participant_id")


def read_table(
    path: str | PathLike[str], required: Sequence[str] = (), *, is_text: Callable[[str], bool] | None = None
) -> pd.DataFrame:
    """Trimmed text cells under lower_case column names, indexed by the row number that a spreadsheet shows.

    Columns that `is_text` rejects come as floats where they hold only numbers, which saves time and memory.
    `attrs` holds the `path`, the columns' `titles` as typed, the `empty` rows, and `warnings`.
    """
    text, warnings = table_text(Path(path))
    table = parse_table(text, find_head(text, str(path), required), str(path), is_text)
    table.attrs["warnings"] = warnings
    return table


def table_text(path: Path, sheet: str | None = None) -> tuple[str, list[str]]:
    """The text of a table or of a workbook's sheet, and what had to be assumed."""
    if is_workbook(path):
        return sheet_text(path, sheet)
    text, code_page = read_text(path, TABLE_BYTES)
    guessed = f"{path} is not UTF-8 and was read as {code_page}. If names look wrong, save it as CSV UTF-8."
    return text, [guessed] if code_page else []


def first_column(path: Path, names: Sequence[str], sheet: str | None = None) -> str | None:
    """The first of `names` that heads a column of the table."""
    start = table_text(path, sheet)[0][:HEAD_CHARACTERS]
    words = column_name("\n".join(start.split("\n", HEAD_LINES)[:HEAD_LINES]))
    for name in (name for name in names if name in words):
        with suppress(InputError):
            find_head(start, str(path), [name])
            return name
    return None
