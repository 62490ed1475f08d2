"""EEGLAB's .set files, continuous or of epochs.

An epoch lists every event within its span, and the one at latency 0 is its own. A `boundary` marks where data was cut
out; its duration is that of what is gone.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from autotransfer.reading.events import code_name
from autotransfer.reading.readers.base import DataFile, Reader, register_reader
from autotransfer.reading.recording import REJECTED, Block, Event, Recording

# Files whose event types are numbers mark a boundary with -99.
BOUNDARIES = ("boundary", "-99")


@register_reader("eeglab")
class EEGLAB(Reader):
    endings = (".set",)

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        import mne

        from autotransfer.reading.readers.common.mne_raw import read_with_mne

        reasons: list[str] = []

        def open_file(path: Path) -> Any:
            try:
                return mne.io.read_raw_eeglab(path)
            except TypeError:  # what MNE raises for a file of epochs
                labels, reasons[:] = _epoch_labels(path)
            if not labels:
                return mne.read_epochs_eeglab(path)
            codes = {label: code for code, label in enumerate(dict.fromkeys(labels), 1)}
            events = np.array([(index, 0, codes[label]) for index, label in enumerate(labels)])
            return mne.read_epochs_eeglab(path, events, codes)

        for content in read_with_mne(file, open_file, annotations=_events):
            # The codes are made up here, so no label may answer to them.
            yield replace(content, codes={}, dropped_for=reasons) if isinstance(content, Block) else content


def _events(raw: Any) -> list[Event]:
    from autotransfer.reading.readers.common.mne_raw import annotated_events

    sfreq = raw.info["sfreq"]
    return [
        # A boundary lies half way between two samples.
        Event(math.ceil(event.onset * sfreq - 0.01) / sfreq, 0, ("boundary",))
        if event.names[0] in BOUNDARIES
        else event
        for event in annotated_events(raw)
    ]


def _epoch_labels(path: Path) -> tuple[list[str], list[str]]:
    """Each epoch's label, and why it is unfit, if it is. Both are empty if the file lists no events."""
    from pymatreader import read_mat

    content = read_mat(path, variable_names=["EEG", "epoch", "reject", "srate"])
    content = content.get("EEG", content)
    epochs = content.get("epoch")
    if isinstance(epochs, dict) and "eventtype" in epochs:
        epochs = [dict(zip(epochs, values, strict=True)) for values in zip(*epochs.values(), strict=True)]
    if not isinstance(epochs, list) or not epochs:
        return [], []
    labels, reasons = [], []
    for epoch in epochs:
        kinds = [str(kind) for kind in _items(epoch["eventtype"])]
        latencies = _items(epoch.get("eventlatency", []))  # in ms
        own = [kind for kind in kinds if code_name(kind) not in BOUNDARIES]
        reason = "crossing a boundary" if len(own) < len(kinds) else ""
        if len(kinds) > 1 and len(latencies) == len(kinds):
            distances = {index: abs(float(latencies[index])) for index, kind in enumerate(kinds) if kind in own}
            nearest = min([*distances.values(), 1000 / content["srate"]]) + 1e-3
            own = [kinds[index] for index, distance in distances.items() if distance <= nearest]
        labels.append("/".join(dict.fromkeys(own)) or "unknown")
        reasons.append(reason or ("" if own else "having no event at time 0"))
    marks = content.get("reject")
    for key, marked in marks.items() if isinstance(marks, dict) else ():
        # Fields that end in E mark channels, and those in `col` are colours.
        if key.startswith("rej") and not key.endswith(("E", "col")) and np.shape(marked) == (len(labels),):
            reasons = [REJECTED if is_marked else reason for is_marked, reason in zip(marked, reasons, strict=True)]
    return labels, reasons


def _items(cell: Any) -> list[Any]:
    return list(cell) if isinstance(cell, list) else np.ravel(cell).tolist()
