"""A sheet of an Excel or OpenDocument workbook as tab-separated text, so that it is read like any other table."""

import csv
import io
import zipfile
from functools import lru_cache
from pathlib import Path
from typing import Any

from autotransfer.errors import InputError, nearest
from autotransfer.reading.limits import TABLE_BYTES, check_memory
from autotransfer.wording import listed

ENDINGS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
# A sheet with this many times the cells of every other is the data, and the others are notes.
MAIN_SHEET = 10
CELL_BYTES = 64


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in ENDINGS


def sheet_text(path: Path, sheet: str | None) -> tuple[str, list[str]]:
    """The text of the named sheet or of the only large one, and a warning if others were passed over."""
    try:
        text, warnings = _converted(path, sheet, path.stat().st_mtime_ns)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except Exception as error:  # the parser raises whatever the damage leads it to
        raise InputError(f"{path} is damaged, protected or not a workbook ({error}). Save it again.") from None
    return text, list(warnings)


@lru_cache(1)  # several readers look at a file before one reads it
def _converted(path: Path, sheet: str | None, _changed: int) -> tuple[str, tuple[str, ...]]:
    from python_calamine import CalamineWorkbook

    size = path.stat().st_size
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    if size > TABLE_BYTES:
        raise InputError(f"{path} holds more than {TABLE_BYTES // 2**20} MiB, the limit for a table.")
    check_memory(4 * size, f"Reading {path}", "Split the file.")
    book = CalamineWorkbook.from_path(str(path))
    if sheet and sheet not in book.sheet_names:
        raise InputError(f"{path} has no sheet '{sheet}'. {nearest(sheet, book.sheet_names)}")
    sheets = {name: book.get_sheet_by_name(name) for name in ([sheet] if sheet else book.sheet_names)}
    cells = {name: content.height * content.width for name, content in sheets.items()}
    main = max(cells, key=cells.__getitem__)
    others = [name for name in cells if name != main and cells[name]]
    if any(MAIN_SHEET * cells[name] > cells[main] for name in others):
        raise InputError(
            f"{path} has several sheets with data: {listed([main, *others])}. "
            "Pass --signal with the one that holds the signal, or save each sheet as a file."
        )
    check_memory(CELL_BYTES * cells[main], f"The sheet {main} of {path}", "Delete stray cells far from the table.")
    text = io.StringIO()
    rows = sheets[main].to_python(skip_empty_area=False)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_cell_text, row) for row in rows)
    passed_over = f"Only the sheet {main} was read, not {listed(others)}; --signal names another."
    return text.getvalue(), (passed_over,) if others else ()


def _cell_text(value: Any) -> str:
    """A workbook stores 7 as 7.0."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
