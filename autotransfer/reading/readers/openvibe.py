"""The CSV files of OpenViBE 2 and later.

The first title states the rate, as in `Time:512Hz`, and `Epoch` only numbers the buffers. The last three columns list
the events that fall on a row, with colons between them.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import code_name
from autotransfer.reading.readers.base import TABLE_ENDINGS, WORKBOOKS, DataFile, Reader, register_reader
from autotransfer.reading.readers.common.clock import Clock
from autotransfer.reading.recording import Block, Event, Recording

HEADER = re.compile(r"Time:\d.*Event Id\W+Event Date", re.I)
RATE = re.compile(r"Time:(\d+(\.\d+)?) ?Hz", re.I)
EVENT_COLUMNS = ("event_id", "event_date", "event_duration")


@register_reader("openvibe")
class OpenViBE(Reader):
    endings = TABLE_ENDINGS
    rank = WORKBOOKS

    def recognises(self, file: DataFile) -> bool:
        return bool(HEADER.search(file.start()))

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        from autotransfer.reading.readers.common.signal_tables import Device, read_signal_table
        from autotransfer.reading.readers.common.time_columns import Rate
        from autotransfer.reading.tables import table_text
        from autotransfer.reading.tables.head import find_head

        text, warnings = table_text(file.path, file.reading.signal)
        head = find_head(text, str(file.path), EVENT_COLUMNS[:2])
        rate = RATE.fullmatch(head.titles[0])
        if not rate:
            raise InputError(f"{file.name} holds OpenViBE's features or spectra. Write the signal stream to a file.")
        head = replace(head, titles=["Time (s)", "Frame", *head.titles[2:]])
        device = Device(Rate(float(rate[1])), warnings=warnings, event_columns=EVENT_COLUMNS, events=_events)
        return read_signal_table(text, head, file, device)


def _events(rows: Any, clock: Clock) -> list[Event]:
    events = []
    for row in np.flatnonzero(rows["event_id"].to_numpy() != ""):
        codes, dates, durations = (str(rows[own].iloc[row]).split(":") if own in rows else [] for own in EVENT_COLUMNS)
        for index, code in enumerate(codes):
            try:
                date, duration = (
                    float("".join(own[index : index + 1]).replace(",", ".") or "nan") for own in (dates, durations)
                )
            except ValueError:
                raise InputError(
                    f"{rows.attrs['path']}, row {rows.index[row]}: an event's date is no number. Correct it."
                ) from None
            onset = clock.times[row] if np.isnan(date) else clock.place(np.array([date]))[0]
            events.append(Event(float(onset), float(np.nan_to_num(duration)), (code_name(code),)))
    return events
