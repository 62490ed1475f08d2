"""BioSig's GDF, whose standard event codes mark rejected trials and the starts of runs."""

from bisect import bisect
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from autotransfer.reading.readers.base import DataFile, Reader, register_reader
from autotransfer.reading.recording import REJECTED, Block, Event, Recording

TRIAL_START, REJECTION, NEW_SEGMENT = "768", "1023", "32766"


@register_reader("gdf")
class GDF(Reader):
    endings = (".gdf",)
    signature = rb"GDF [123]\.\d\d"

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        from autotransfer.reading.readers.common.mne_raw import read_with_mne

        return read_with_mne(file, annotations=_events, ending=".gdf")


def _events(raw: Any) -> list[Event]:
    """A rejection holds for the trial in which it lies; without trial starts, for its own span."""
    from autotransfer.reading.readers.common.mne_raw import annotated_events

    events, half = annotated_events(raw), 0.5 / raw.info["sfreq"]
    starts = sorted(event.onset - half for event in events if event.names[0] == TRIAL_START)
    marks = [event for event in events if event.names[0] == REJECTION]
    rejected = {bisect(starts, mark.onset) for mark in marks}

    def is_rejected(event: Event) -> bool:
        if starts:
            return bisect(starts, event.onset) in rejected
        return any(-half < event.onset - mark.onset < max(mark.duration - half, half) for mark in marks)

    breaks = [Event(event.onset, 0, ("boundary",)) for event in events if event.names[0] == NEW_SEGMENT]
    return breaks + [
        replace(event, dropped_for=f"{REJECTED} (code {REJECTION})")
        if event.names[0] != REJECTION and is_rejected(event)
        else event
        for event in events
    ]
