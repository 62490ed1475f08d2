"""Parse the rows below a table's header."""

import io
import re
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from autotransfer.errors import InputError
from autotransfer.reading.tables.head import HEAD_LINES, Head, clean, column_name
from autotransfer.reading.tables.numbers import MISSING, is_plain


class EmptyRows:
    """The numbers of a table's empty rows. pandas copies and compares `attrs` at every step, and leaves this alone."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = rows

    def __deepcopy__(self, memo: object) -> "EmptyRows":
        return self


def parse_table(text: str, head: Head, path: str, is_text: Callable[[str], bool] | None = None) -> pd.DataFrame:
    """The table that `read_table` describes, from its text and header. Columns without a title are left out."""
    names = [column_name(title) for title in head.titles]
    repeated = [name for name, count in Counter(names).items() if name and count > 1]
    if repeated:
        raise InputError(f"{path} has two columns called '{repeated[0]}'. Rename or remove one.")
    numeric = [index for index, name in enumerate(names) if is_text and not is_text(name)]
    cells, empty = _read_cells(text, head, numeric, path)
    cells = cells[[index for index, name in enumerate(names) if name]].set_axis(list(filter(None, names)), axis=1)
    titles = {name: title for name, title in zip(names, head.titles, strict=True) if name}
    # Files joined end to end repeat their header.
    first = cells.columns[0]
    cells = cells[~(cells == pd.Series(titles)).all(axis=1)] if (cells[first] == titles[first]).any() else cells
    cells.attrs = {"path": path, "titles": titles, "warnings": [], "empty": EmptyRows(empty)}
    return cells


def _read_cells(text: str, head: Head, numeric: list[int], path: str) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows that hold anything, and the numbers of the others."""
    body = (text.split("\n", head.line)[head.line :] or [""])[0].encode()
    width = len(head.titles)
    # Spare columns take trailing delimiters, and show a row that has more cells than the header.
    spare = max(1, *(line.count(head.delimiter.encode()) + 2 - width for line in body[: 2**16].split(b"\n")))
    columns = range(width + (1 if head.delimiter == " " else spare))
    decimal = "," if head.delimiter != "," and re.search(rb"\d,\d", body[: 2**16]) else "."

    def parse(floats: list[int], rows: int | None = None) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(body or b"\n"),
            sep=r"\s+" if head.delimiter == " " else head.delimiter,
            names=columns,
            nrows=rows,
            index_col=False,
            dtype={column: float if column in floats else object for column in columns},
            na_values=dict.fromkeys(floats, MISSING),
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            decimal=decimal,
        )

    try:
        start = parse([], HEAD_LINES).fillna("")
        try:
            cells = parse([column for column in numeric if is_plain(start[column])])
        except ValueError:
            cells = parse([])
    except pd.errors.ParserError as error:
        place = re.search(r"(line|row) (\d+)", str(error))
        row = f", row {int(place[2]) + head.line + (place[1] == 'row')}" if place else ""
        cause = "a quote is never closed" if "EOF inside" in str(error) else "there are more cells than columns"
        raise InputError(f"{path}{row}: {cause}. Correct the row.") from None
    cells.index += head.line + 1
    filled = np.zeros(len(cells), bool)
    for column in columns:
        if cells[column].dtype == object:
            codes, distinct = pd.factorize(cells[column].fillna(""))
            cells[column] = np.array([clean(cell) for cell in distinct], object)[codes]
            present = (cells[column] != "").to_numpy()
        else:
            present = cells[column].notna().to_numpy()
        if column >= width and present.any():
            raise InputError(
                f"{path}, row {cells.index[present.argmax()]}: there are more cells than the header's {width}. "
                f"Put quotes around a cell that contains '{head.delimiter}'."
            )
        filled |= present
    return cells[filled], cells.index[~filled].to_numpy()
