"""The text files of the OpenBCI GUI, and the BrainFlow files that it saves beside them.

Every version starts with lines of `%` that state the rate. A row holds a counter, the channels in microvolts, three
accelerometer values and more. Up to version 4 the columns have no titles; from 5 on they have, some several times.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from autotransfer.errors import InputError
from autotransfer.reading.readers.base import TABLE_ENDINGS, WORKBOOKS, DataFile, Reader, register_reader
from autotransfer.reading.recording import Block, Recording

# The number of columns that BrainFlow writes for Ganglion, Cyton and Cyton with Daisy: their channels and rate.
BRAINFLOW = {15: (4, 200.0), 24: (8, 250.0), 32: (16, 125.0)}
BANNER = re.compile(r'^[ "]*% *OpenBCI', re.M)
SAMPLES = re.compile(r'[\s"]*\d|[^%,;\t]*([,;\t] *-?\d+(\.\d+)?){4}')
TITLES = re.compile("EXG.Channel.0", re.I)
UNIX_TIME = re.compile(r"[1-3]\d{9}(\d{3})?([.,]\d*)?|[1-3][.,]\d+E\+?(0?9|12)", re.I)


@register_reader("openbci")
class OpenBCI(Reader):
    endings = TABLE_ENDINGS
    rank = WORKBOOKS

    def recognises(self, file: DataFile) -> bool:
        start = file.start()
        cells = start.split("\n", 1)[0].split("\t")
        is_brainflow = len(cells) in BRAINFLOW and UNIX_TIME.fullmatch(cells[-2]) and re.match(r"\d", cells[0])
        return bool(is_brainflow or BANNER.search(start[:2000]) or TITLES.search(start[:2000]))

    def companions(self, path: Path) -> Iterable[Path]:
        return path.parent.glob("BrainFlow-RAW*.csv") if path.name.startswith("OpenBCI-RAW") else ()

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        from autotransfer.reading.readers.common.signal_tables import Device, read_signal_table
        from autotransfer.reading.readers.common.time_columns import Rate
        from autotransfer.reading.tables import column_name, table_text
        from autotransfer.reading.tables.head import DELIMITERS, HEAD_CHARACTERS, HEAD_LINES, Head, split_line

        text, warnings = table_text(file.path, file.reading.signal)
        lines = text[:HEAD_CHARACTERS].split("\n")[:HEAD_LINES]
        first = next((index for index, line in enumerate(lines) if SAMPLES.match(line)), None)
        if first is None:
            raise InputError(f"{file.name} has OpenBCI's header but no samples. Record it again.")
        delimiter = next(delimiter for delimiter in DELIMITERS if delimiter in lines[first] or delimiter == " ")
        banner = "\n".join(lines[:first])
        rate = re.search(r"Sample Rate\s*=\s*(\d+(\.\d+)?)", banner, re.I)
        sfreq, likely = float(rate[1]) if rate else None, None
        header = next((line for line in lines[:first] if re.search("EXG.Channel|Sample.Index", line, re.I)), None)
        if header:
            titles = _distinct(split_line(header.lstrip("%"), delimiter))
        else:
            cells = split_line(lines[first], delimiter)
            count = re.search(r"Number of channels\s*=\s*(\d+)", banner, re.I)
            titles = _untitled(cells, int(count[1]) if count else None, is_brainflow=not banner)
            if not banner and len(cells) in BRAINFLOW:  # other boards, and these over WiFi, have as many columns
                likely = BRAINFLOW[len(cells)][1]
        signals = [column_name(title) for title in titles if re.match("E[XEM]G", title, re.I)]
        device = Device(Rate(sfreq, likely=likely), signals=signals, counter="sample_index", warnings=warnings)
        if "marker_channel" in map(column_name, titles):
            device = replace(device, marker="marker_channel")
        return read_signal_table(text, Head(delimiter, first, titles), file, device)


def _distinct(titles: list[str]) -> list[str]:
    """Version 5 calls several columns `Other`. The one after the time stamp is the marker."""
    if "Timestamp" in titles[:-1] and titles[titles.index("Timestamp") + 1] in ("Other", ""):
        titles[titles.index("Timestamp") + 1] = "Marker Channel"
    return [
        f"{title} {titles[:index].count(title) + 1}" if title and titles.count(title) > 1 else title
        for index, title in enumerate(titles)
    ]


def _untitled(cells: list[str], channels: int | None, is_brainflow: bool) -> list[str]:
    """Titles as later versions write them, from the first row of a file that has none."""
    while cells and not cells[-1]:
        cells = cells[:-1]
    if is_brainflow:
        ending = ["Timestamp", "Marker Channel"]
    elif ":" in cells[-1]:
        ending = ["Timestamp"]
    else:
        ending = ["Timestamp (Formatted)", "Timestamp"] if len(cells) > 2 and ":" in cells[-2] else []
        if not ending and UNIX_TIME.fullmatch(cells[-1]):
            ending = ["Timestamp"]
    values = len(cells) - 1 - len(ending)
    if is_brainflow and len(cells) in BRAINFLOW:
        channels = BRAINFLOW[len(cells)][0]
    channels = min(channels or next((count for count in (16, 8, 4) if count <= values), values), values)
    others = [f"Accel Channel {index}" if index < 3 else f"Other {index - 2}" for index in range(values - channels)]
    return ["Sample Index", *(f"EXG Channel {index}" for index in range(channels)), *others, *ending]
