"""Any CSV, TSV or workbook with a row a sample."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import ClassVar

from autotransfer.reading import workbooks
from autotransfer.reading.readers.base import TEXT_ENDINGS, TEXT_TABLES, WORKBOOKS, DataFile, Reader, register_reader
from autotransfer.reading.recording import Block, Recording

STATED_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|frequency)|sfreq|srate|fs)\s*(?:[(\[]Hz[)\]])?[\s\"]*[:=,;\t][\s\",;]*"
    r"(\d+(?:\.\d+)?(?:e\+?\d+)?)(?![.,]?\d)\s*(k?)",
    re.I,
)


@register_reader("table")
class Table(Reader):
    """A signal table. A line above its header may state the rate."""

    endings: ClassVar[tuple[str, ...]] = TEXT_ENDINGS
    rank = TEXT_TABLES

    def companions(self, path: Path) -> Iterable[Path]:
        """Mentalab saves orientation and settings beside the signal."""
        return [
            path.with_name(path.name.replace("_ExG.", f"_{kind}.")) for kind in ("ORN", "Meta") if "_ExG." in path.name
        ]

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        from autotransfer.reading.readers.common.signal_tables import Device, read_signal_table
        from autotransfer.reading.readers.common.time_columns import Rate
        from autotransfer.reading.tables import table_text
        from autotransfer.reading.tables.head import HEAD_CHARACTERS, find_head

        text, warnings = table_text(file.path, file.reading.signal)
        head = find_head(text, str(file.path))
        banner = text[:HEAD_CHARACTERS].split("\n")[: head.line]
        rates = {float(n) * (1000 if kilo else 1) for line in banner for n, kilo in STATED_RATE.findall(line)}
        stated = rates.pop() if len(rates) == 1 else None
        return read_signal_table(text, head, file, Device(Rate(stated or None), warnings=warnings))


@register_reader("workbook")
class Workbook(Table):
    """A signal table in a sheet of an Excel or OpenDocument workbook."""

    endings = workbooks.ENDINGS
    rank = WORKBOOKS
