"""The CSV files of EmotivPRO and of the older TestBench. Their EDF files are read as any other.

The first line lists `key:value` pairs. EmotivPRO has a header below it, in which the channels are `EEG.AF3` and so on.
TestBench has none, and lists its columns under `labels:`.
"""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from autotransfer.reading.readers.base import TABLE_ENDINGS, WORKBOOKS, DataFile, Reader, register_reader
from autotransfer.reading.recording import Block, Recording

MARKER = "markervalueint"
RATE = re.compile(r"sampling(?: rate)?:\s*(?:[^,\n]*?eeg_)?(\d+)", re.I)


@register_reader("emotiv")
class Emotiv(Reader):
    endings = TABLE_ENDINGS
    rank = WORKBOOKS

    def recognises(self, file: DataFile) -> bool:
        return bool(re.search(r"EEG\.Counter|labels:\s*COUNTER", file.start()[:4000], re.I))

    def companions(self, path: Path) -> Iterable[Path]:
        return [path] if path.name.lower().endswith("_intervalmarker.csv") else []

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        from autotransfer.reading.readers.common.signal_tables import Device, read_signal_table
        from autotransfer.reading.readers.common.time_columns import Rate
        from autotransfer.reading.tables import column_name, table_text
        from autotransfer.reading.tables.head import Head, find_head

        text, warnings = table_text(file.path, file.reading.signal)
        start = text[:4000]
        if listed := re.search(r"labels:\s*(COUNTER[^,;\t\n\"]*)", start):
            # TestBench's own time stamps are split over two columns, and its counter also carries the battery's level.
            titles = [re.sub("^TIMESTAMP$", "TIME_STAMP_0", title) for title in listed[1].split()]
            titles = [f"Device {title}" if title.startswith("TIME_STAMP") else title for title in titles]
            delimiter = next((mark for mark in "\t;" if mark in text[: 2**16].split("\n", 2)[:2][-1]), ",")
            head, signals, counter = Head(delimiter, 1, titles), [], None
        else:
            head, counter = find_head(text, str(file.path), ["eeg.counter"]), "eeg.counter"
            signals = [name for name in map(column_name, head.titles) if name.startswith("eeg.")]
        rate = RATE.search(start)
        marker = next((name for name in map(column_name, head.titles) if name.replace("_", "") == MARKER), None)
        device = Device(Rate(float(rate[1]) if rate else None, (128, 256)), signals, counter, marker, warnings)
        return read_signal_table(text, head, file, device)
