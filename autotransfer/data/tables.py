"""Read CSV and TSV files as spreadsheets save them."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from autotransfer.data.csv_output import FORMULA
from autotransfer.data.limits import TABLE_BYTES
from autotransfer.data.text import read_text
from autotransfer.data.wording import listed
from autotransfer.errors import InputError

# By precedence: a file with decimal commas has commas in every row too.
DELIMITERS = ("\t", ";", ",", "|", " ")
HEAD_LINES, HEAD_CHARACTERS = 100, 2**20
NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
UNIT = re.compile(r"[-%]|[(\[].{0,12}[)\]]|[mnuµμ]?[sV]|sec|Hz|kg|a\.u\.")
INVISIBLE = str.maketrans({"\u200b": "", "\ufeff": "", "\xa0": " "})
SUBJECT_COLUMNS = ("subject", "subject_id", "participant", "participant_id")
MISSING = ["", "nan", "NaN", "NAN", "NA", "n/a", "N/A", "#N/A", "null", "NULL", "None"]


@dataclass(frozen=True)
class _Head:
    delimiter: str
    line: int
    """How many lines precede the first row of data."""
    titles: list[str]


def read_table(
    path: str | PathLike[str], required: Sequence[str] = (), *, is_text: Callable[[str], bool] | None = None
) -> pd.DataFrame:
    """Trimmed text cells under lower_case column names, indexed by the row number that a spreadsheet shows.

    Columns that `is_text` rejects come as floats where they hold only numbers, which saves time and memory.
    `attrs` holds the `path`, the columns' `titles` as typed, and `warnings`.
    """
    text, code_page = read_text(Path(path), TABLE_BYTES)
    head = _find_head(text, str(path), required)
    names = [column_name(title) for title in head.titles]
    repeated = [name for name, count in Counter(names).items() if name and count > 1]
    if repeated:
        raise InputError(f"{path} has two columns called '{repeated[0]}'. Rename or remove one.")
    numeric = [index for index, name in enumerate(names) if is_text and not is_text(name)]
    cells = _read_cells(text, head, numeric, str(path))
    cells = cells[[index for index, name in enumerate(names) if name]].set_axis(list(filter(None, names)), axis=1)
    titles = {name: title for name, title in zip(names, head.titles, strict=True) if name}
    # Files joined end to end repeat their header.
    first = cells.columns[0]
    cells = cells[~(cells == pd.Series(titles)).all(axis=1)] if (cells[first] == titles[first]).any() else cells
    guessed = f"{path} is not UTF-8 and was read as {code_page}. If names look wrong, save it as CSV UTF-8."
    cells.attrs = {"path": str(path), "titles": titles, "warnings": [guessed] * bool(code_page)}
    return cells


def first_column(path: Path, names: Sequence[str]) -> str | None:
    """The first of `names` that heads a column of the table."""
    start = read_text(path, TABLE_BYTES)[0][:HEAD_CHARACTERS]
    for name in names:
        with suppress(InputError):
            _find_head(start, str(path), [name])
            return name
    return None


def column_name(title: str) -> str:
    return re.sub(r"[\s_-]+", "_", title.strip().casefold())


def numeric_column(table: pd.DataFrame, column: str, *, allow_empty: bool = False) -> np.ndarray:
    """A column of `read_table` as floats. With `allow_empty`, an empty cell, NA or an infinity becomes NaN."""
    cells = table[column]
    if pd.api.types.is_numeric_dtype(cells):
        values, empty = cells.to_numpy(float), np.ones(len(cells), bool)
    else:
        values = _parse_numbers(cells)
        empty = cells.isin(MISSING).to_numpy() | np.isinf(values)
    wrong = ~np.isfinite(values) & ~(empty & allow_empty)
    if wrong.any():
        row = int(wrong.argmax())
        found = "is empty" if cells.iloc[row] == "" else f"holds '{cells.iloc[row]!s:.40}'"
        raise InputError(
            f"{table.attrs['path']}, row {table.index[row]}: column '{table.attrs['titles'][column]}' {found}, "
            "where a number such as 0.75 is expected. Correct the cell or remove the row."
        )
    return np.where(np.isfinite(values), values, np.nan)


def _clean(cell: str) -> str:
    """Cells that look the same read the same."""
    cell = unicodedata.normalize("NFC", cell).translate(INVISIBLE).strip()
    if cell.startswith('="') and cell.endswith('"') and cell.count('"') == 2:  # how exports keep the zeros of 007
        return cell[2:-1]
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def _find_head(text: str, path: str, required: Sequence[str]) -> _Head:
    lines = text[:HEAD_CHARACTERS].split("\n", HEAD_LINES)[:HEAD_LINES]
    if not any(line.strip(" \t,;") for line in lines):
        raise InputError(f"{path} is empty. It needs a header row and rows of data.")
    try:
        split = {delimiter: [_split(line, delimiter) for line in lines] for delimiter in DELIMITERS}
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


def _head_at(delimiter: str, rows: list[list[str]], line: int) -> _Head:
    has_units = any(map(_is_units, rows[line + 1 : line + 2]))
    return _Head(delimiter, line + 1 + has_units, [rows[line][0].lstrip("#% "), *rows[line][1:]])


def _is_units(row: list[str]) -> bool:
    return len(row) > 1 and any(row) and all(UNIT.fullmatch(cell) for cell in row if cell)


def _split(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    return [_clean(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _likeliest_head(split: dict[str, list[list[str]]]) -> _Head:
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
    words = [line for line in above if not any(map(NUMBER.fullmatch, rows[line])) and not _is_units(rows[line])]
    if above:
        return _head_at(delimiter, rows, (words or above)[-1])
    first = rows[numeric[0]]
    numbers = [cell for cell in first if NUMBER.fullmatch(cell)]
    if len(numbers) > 1 and any(numbers == [str(start + step) for step in range(len(numbers))] for start in (0, 1)):
        return _Head(delimiter, numeric[0] + 1, first)
    return _Head(delimiter, numeric[0], [f"column{index + 1}" for index in range(len(first))])


def _read_cells(text: str, head: _Head, numeric: list[int], path: str) -> pd.DataFrame:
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
            cells = parse([column for column in numeric if _is_plain(start[column])])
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
            cells[column] = np.array([_clean(cell) for cell in distinct], object)[codes]
            present = (cells[column] != "").to_numpy()
        else:
            present = cells[column].notna().to_numpy()
        if column >= width and present.any():
            raise InputError(
                f"{path}, row {cells.index[present.argmax()]}: there are more cells than the header's {width}. "
                f"Put quotes around a cell that contains '{head.delimiter}'."
            )
        filled |= present
    return cells[filled]


def _is_plain(cells: pd.Series) -> bool:
    return all(cell in MISSING or NUMBER.fullmatch(cell) for cell in cells) and not _groups_thousands(cells)


def _groups_thousands(text: pd.Series) -> bool:
    """900 beside 1,000 and 1,100: with decimals, some would have fewer than three digits or all would have three."""
    grouped, bare = (text.str.fullmatch(form) for form in (r"-?[1-9]\d{0,2}([.,]\d{3})+", r"-?\d{1,3}"))
    return bool((grouped | bare | text.isin(MISSING)).all() and bare.sum() >= 3 and grouped.sum() >= 10)


def _parse_numbers(cells: pd.Series) -> np.ndarray:
    text = cells.astype(str).str.replace("−", "-").str.replace("[\\s\xa0\u202f'’]", "", regex=True)
    percent = text.str.endswith("%").to_numpy(bool)
    text = text.str.removesuffix("%")
    if _groups_thousands(text):
        text = text.str.replace("[.,]", "", regex=True)
    elif text.str.contains(r"\.\d{3},").any():  # 1.234,5
        text = text.str.replace(".", "")
    elif text.str.contains(r",\d{3}[.,]").any() or text.str.contains(".", regex=False).any():
        # Beside decimal points, 1,234 is a thousand, while 0,75 can only be a fraction.
        text = text.where(~text.str.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"), text.str.replace(",", ""))
    text = text.str.replace(",", ".")
    valid = pd.to_numeric(text, errors="coerce").notna().to_numpy()
    values = np.full(len(text), np.nan)
    values[valid] = [float(cell) for cell in text[valid]]  # pandas' own parser can be off in the last digit
    return np.where(percent, values / 100, values)
