"""Guess a table's delimiter, and which of its first lines is the header."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from autotransfer.csv_output import FORMULA
from autotransfer.errors import InputError
from autotransfer.reading.tables.numbers import NUMBER
from autotransfer.wording import listed

# By precedence: a file with decimal commas has commas in every row too.
DELIMITERS = ("\t", ";", ",", "|", " ")
HEAD_LINES, HEAD_CHARACTERS = 100, 2**20
UNIT = re.compile(r"[-%]|[(\[].{0,12}[)\]]|[mnuµμ]?[sV]|sec|Hz|kg|a\.u\.")
INVISIBLE = str.maketrans({"\u200b": "", "\ufeff": "", "\xa0": " "})


@dataclass(frozen=True)
class Head:
    """Where a table's data starts, and what its columns are called."""

    delimiter: str
    line: int
    """How many lines precede the first row of data."""
    titles: list[str]


def column_name(title: str) -> str:
    """The title in lower case and with underscores, as columns are looked up."""
    return re.sub(r"[\s_-]+", "_", title.strip().casefold())


def clean(cell: str) -> str:
    """Normalise a cell, so that cells that look the same read the same."""
    cell = unicodedata.normalize("NFC", cell).translate(INVISIBLE).strip()
    if cell.startswith('="') and cell.endswith('"') and cell.count('"') == 2:  # how exports keep the zeros of 007
        return cell[2:-1]
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def find_head(text: str, path: str, required: Sequence[str] = ()) -> Head:
    """The first line that has the `required` columns, or else the likeliest header."""
    lines = text[:HEAD_CHARACTERS].split("\n", HEAD_LINES)[:HEAD_LINES]
    if not any(line.strip(" \t,;") for line in lines):
        raise InputError(f"{path} is empty. It needs a header row and rows of data.")
    try:
        split = {delimiter: [split_line(line, delimiter) for line in lines] for delimiter in DELIMITERS}
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}.") from None
    for delimiter, rows in split.items() if required else ():
        for line, row in enumerate(rows):
            if set(required) <= set(map(column_name, row)):
                return _head_at(delimiter, rows, line)
    head = _likeliest_head(split)
    missing = [name for name in required if name not in map(column_name, head.titles)]
    if missing:
        raise InputError(
            f"{path} has no column {listed(map(repr, missing))}. Its columns are {listed(head.titles, 12)}; "
            f"it needs {listed(required)}."
        )
    return head


def _head_at(delimiter: str, rows: list[list[str]], line: int) -> Head:
    has_units = any(map(_is_units, rows[line + 1 : line + 2]))
    return Head(delimiter, line + 1 + has_units, [rows[line][0].lstrip("#% "), *rows[line][1:]])


def _is_units(row: list[str]) -> bool:
    return len(row) > 1 and any(row) and all(UNIT.fullmatch(cell) for cell in row if cell)


def split_line(line: str, delimiter: str) -> list[str]:
    """The cleaned cells of one line."""
    line = line.strip() if delimiter == " " else line
    return [clean(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _likeliest_head(split: dict[str, list[list[str]]]) -> Head:
    """The header is the full row of words just above the first full row with numbers; titles and comments are not."""

    def width(rows: Iterable[list[str]]) -> int:
        widths = [sum(map(bool, row)) for row in rows if any(row) and not row[0].startswith(("#", "%"))]
        return int(np.median(widths[len(widths) // 2 :] or [0]))

    delimiter = next((delimiter for delimiter, rows in split.items() if width(rows) > 1), "\t")
    rows = split[delimiter]
    least = width(rows) // 2 + 1
    full = [line for line, row in enumerate(rows) if sum(map(bool, row)) >= least] or [0]
    numeric = [line for line in full if sum(bool(NUMBER.fullmatch(cell)) for cell in rows[line]) >= least]
    above = [line for line in full if line < numeric[0] and len(rows[line]) >= width(rows)] if numeric else full[:1]
    if numeric and not above and numeric[0] - 1 in full and len(rows[numeric[0] - 1]) == width(rows) - 1:
        above = [numeric[0] - 1]  # one column has no title
    words = [line for line in above if not any(map(NUMBER.fullmatch, rows[line])) and not _is_units(rows[line])]
    if above:
        return _head_at(delimiter, rows, (words or above)[-1])
    first = rows[numeric[0]]
    numbers = [cell for cell in first if NUMBER.fullmatch(cell)]
    if len(numbers) > 1 and any(numbers == [str(start + step) for step in range(len(numbers))] for start in (0, 1)):
        return Head(delimiter, numeric[0] + 1, first)
    return Head(delimiter, numeric[0], [f"column{index + 1}" for index in range(len(first))])
