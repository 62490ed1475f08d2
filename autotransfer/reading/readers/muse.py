"""A Muse headband's CSV files, from muse-lsl (or BlueMuse) and from Mind Monitor.

Both stamp packets as they arrive. Mind Monitor adds band powers and sensors to the `RAW_` columns, and gives each
marker a row of its own, in `Elements`.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from autotransfer.errors import InputError
from autotransfer.reading.readers.base import TABLE_ENDINGS, WORKBOOKS, DataFile, Reader, register_reader
from autotransfer.reading.recording import Block, Recording

# The model of 2014 samples at 220 Hz.
RATES = (256, 220)
SLOWEST = 20
MIND_MONITOR = re.compile(r"RAW[_ -]TP9", re.I)
MUSE_LSL = re.compile(r"timestamps\W+TP9\W+AF7\W+AF8\W+TP10", re.I)


@register_reader("muse")
class Muse(Reader):
    endings = TABLE_ENDINGS
    rank = WORKBOOKS

    def recognises(self, file: DataFile) -> bool:
        start = file.start()[:2000]
        return bool(MIND_MONITOR.search(start) or MUSE_LSL.search(start))

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        from autotransfer.reading.readers.common.signal_tables import Device, read_signal_table
        from autotransfer.reading.readers.common.time_columns import Rate
        from autotransfer.reading.tables import column_name, table_text
        from autotransfer.reading.tables.head import find_head

        text, warnings = table_text(file.path, file.reading.signal)
        device = Device(Rate(nominal=RATES), warnings=warnings)
        is_mind_monitor = MIND_MONITOR.search(text[:2000])
        head = find_head(text, str(file.path), ["raw_tp9" if is_mind_monitor else "tp9"])
        if is_mind_monitor:
            raw = [name for name in map(column_name, head.titles) if name.startswith("raw_")]
            device = replace(device, signals=raw, marker="elements")
        for content in read_signal_table(text, head, file, device):
            if is_mind_monitor and isinstance(content, Recording) and content.sfreq < SLOWEST:
                raise InputError(
                    f"{file.name} has {content.sfreq:.2g} rows a second, so it holds no EEG waveform. "
                    "In Mind Monitor, set the recording interval to Constant."
                )
            yield content
