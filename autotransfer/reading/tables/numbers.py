"""Numbers as spreadsheets write them: decimal commas, thousands separators, percent signs."""

import re

import numpy as np
import pandas as pd

from autotransfer.errors import InputError

NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
GROUPED = re.compile(r"-?[1-9]\d{0,2}([.,]\d{3})+")
MISSING = ["", "nan", "NaN", "NAN", "NA", "n/a", "N/A", "#N/A", "null", "NULL", "None"]
LOOKED_AT = 100


def numeric_column(table: pd.DataFrame, column: str, *, allow_empty: bool = False) -> np.ndarray:
    """A column of `read_table` as floats. With `allow_empty`, an empty cell, NA or an infinity becomes NaN."""
    cells = table[column]
    if pd.api.types.is_numeric_dtype(cells):
        values, empty = cells.to_numpy(float), np.ones(len(cells), bool)
    else:
        values = parse_numbers(_without_thousands_marks(cells, table))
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


def is_plain(cells: pd.Series) -> bool:
    """Whether pandas' own parser reads these cells rightly as numbers."""
    texts = cells.tolist()
    if not all(cell in MISSING or NUMBER.fullmatch(cell) for cell in texts):
        return False
    return not (any(map(GROUPED.fullmatch, texts)) and _groups_thousands(cells))


def _groups_thousands(text: pd.Series) -> bool:
    """900 beside 1,000 and 1,100: with decimals, some would have fewer than three digits or all would have three."""
    grouped, bare = (text.str.fullmatch(form) for form in (GROUPED.pattern, r"-?\d{1,3}"))
    return bool((grouped | bare | text.isin(MISSING)).all() and bare.sum() >= 3 and grouped.sum() >= 10)


def _without_thousands_marks(cells: pd.Series, table: pd.DataFrame) -> pd.Series:
    """4,205 is four thousand where the table's other numbers all have decimal points, and 4.205 where commas."""
    for mark, decimal in (",.", ".,"):
        grouped = rf"-?[1-9]\d{{0,2}}(\{mark}\d{{3}})+"
        if cells.iloc[:LOOKED_AT].astype(str).str.fullmatch(grouped).all():
            others = pd.Series(table.iloc[:LOOKED_AT].select_dtypes(exclude="number").to_numpy(str).ravel())
            if _shows_decimal(others, decimal) and not _shows_decimal(others, mark):
                return cells.where(~cells.astype(str).str.fullmatch(grouped), cells.str.replace(mark, ""))
    return cells


def _shows_decimal(cells: pd.Series, mark: str) -> bool:
    """Whether some cell has the mark where it cannot separate thousands."""
    whole = r"-?\d+(,\d{3})*" if mark == "." else r"-?\d+(\.\d{3})*"
    return bool(cells.str.fullmatch(rf"{whole}\{mark}(\d\d?|\d{{4,}})|-?0\{mark}\d+").any())


def parse_numbers(cells: pd.Series) -> np.ndarray:
    """Text cells as floats, and NaN where a cell is no number."""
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
