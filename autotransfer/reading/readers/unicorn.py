"""The CSV files of g.tec's Unicorn Recorder and of its programming interfaces: 8 channels at 250 Hz.

Sensors, a battery level, a counter and a validation flag may follow the channels, then a time step and a trigger. The
interfaces' examples write the same columns without a header.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from autotransfer.reading.readers.base import TABLE_ENDINGS, WORKBOOKS, DataFile, Reader, register_reader
from autotransfer.reading.recording import Block, Recording

RATE = 250.0
COLUMNS = (
    *(f"EEG {number}" for number in range(1, 9)),
    *(f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"),
    *("Battery Level", "Counter", "Validation Indicator"),
)
HEADER = re.compile(r"EEG ?8\W.*\b(Counter|CNT)\b.*\bValid", re.I)


@register_reader("unicorn")
class Unicorn(Reader):
    endings = TABLE_ENDINGS
    rank = WORKBOOKS

    def recognises(self, file: DataFile) -> bool:
        start = file.start()[:4000]
        named = file.path.name.startswith(("UnicornRecorder", "UnicornRawDataRecorder"))
        return named or bool(HEADER.search(start)) or _counts_and_validates(start)

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        from autotransfer.reading.readers.common.signal_tables import Device, read_signal_table
        from autotransfer.reading.readers.common.time_columns import Rate
        from autotransfer.reading.tables import column_name, table_text
        from autotransfer.reading.tables.head import find_head

        text, warnings = table_text(file.path, file.reading.signal)
        head = find_head(text, str(file.path))
        if head.titles[0] == "column1":
            known = COLUMNS if len(head.titles) >= len(COLUMNS) else COLUMNS[:8]
            rest = len(head.titles) - len(known)
            others = [*(f"Other {number}" for number in range(1, rest)), "Trigger"] if rest > 0 else []
            head = replace(head, titles=[*known, *others][: len(head.titles)])
        names = list(map(column_name, head.titles))
        counter = next((name for name in names if name in ("counter", "cnt")), None)
        signals = [name for name in names if name.startswith("eeg")]
        device = Device(Rate(RATE), signals=signals, counter=counter, warnings=warnings)
        return read_signal_table(text, head, file, device)


def _counts_and_validates(start: str) -> bool:
    """Whether the first rows have Unicorn's counter and validation flag in their places."""
    rows = [re.split("[,;\t]", line) for line in start.split()[:4]]
    try:
        counts, flags = ([float(row[column]) for row in rows] for column in (15, 16))
    except (IndexError, ValueError):
        return False
    return len(rows) == 4 and len(rows[0]) <= 19 and set(flags) == {1} and counts == [counts[0] + i for i in range(4)]
