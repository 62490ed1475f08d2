"""What lies beside a recording: an events file, and BIDS's list of channels."""

import re
from pathlib import Path

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import NO_LABEL, code_name, spellings
from autotransfer.reading.readers.base import DataFile
from autotransfer.reading.recording import Event
from autotransfer.reading.sources.folders import locate, names_in
from autotransfer.reading.tables import column_name, first_column, numeric_column, read_table
from autotransfer.wording import listed

MNE_ENDINGS = ("-eve.fif", "_eve.fif", "-eve.fif.gz", "_eve.fif.gz", "-eve.txt", "_eve.txt", "-eve.eve", ".eve")
TABLE_ENDINGS = tuple(f"{mark}events.{kind}" for mark in "_-." for kind in ("tsv", "csv", "txt", "xlsx"))
TIME_COLUMNS = ("onset", "time", "sample", "latency")
NAME_COLUMNS = ("trial_type", "label", "event", "class", "condition", "description", "type", "marker", "value", "code")


def read_events_beside(recording: DataFile, sfreq: float, first_sample: int = 0) -> list[Event]:
    """The events of the file that lies beside a recording, if there is one."""
    path = recording.path
    stem = Path(path.name.removesuffix(".gz")).stem
    stems = dict.fromkeys([stem, re.sub(r"[_-](raw|i?eeg|emg)$", "", stem, flags=re.I)])
    beside = (locate(path.parent, stem + ending) for stem in stems for ending in TABLE_ENDINGS + MNE_ENDINGS)
    file = next(filter(None, beside), None) or _inherited(path, "events.tsv")
    if file is None:
        return []
    if file.name.lower().endswith(TABLE_ENDINGS):
        return _table_events(file, sfreq, recording)
    import mne

    try:
        rows = mne.read_events(file, verbose="error")
    except Exception as error:  # MNE raises whatever the damage leads it to
        raise InputError(f"{file} cannot be read as an MNE events file ({error}). Write it again.") from None
    # MNE counts from the start of the acquisition, which may precede the file's first sample.
    return [Event((sample - first_sample) / sfreq, 0, (str(code),)) for sample, _, code in rows.tolist()]


def read_bids_channels(path: Path) -> tuple[dict[str, str], list[str]]:
    """The type of each channel, and the bad ones."""
    file = _inherited(path, "channels.tsv")
    if file is None:
        return {}, []
    table = read_table(file, ("name", "type"))
    kinds = {
        name: kind.lower().replace("trig", "stim") for name, kind in zip(table["name"], table["type"], strict=True)
    }
    return kinds, list(table["name"][table["status"].str.lower() == "bad"]) if "status" in table else []


def _inherited(path: Path, suffix: str) -> Path | None:
    """BIDS's inheritance: the nearest file all of whose entities the recording has.

    MNE-BIDS's own search passes the root to glob, and so finds nothing under a folder with brackets in its name.
    """
    if not path.name.startswith("sub-"):
        return None
    entities = set(path.name.casefold().split("_")[:-1])
    folders = path.absolute().parents[:4]
    depth = next((index for index, folder in enumerate(folders) if (folder / "dataset_description.json").exists()), 0)
    for folder in folders[: depth + 1]:
        fitting = [
            name
            for folded, name in names_in(folder).items()
            if folded.endswith(suffix) and set(folded.split("_")) - entities == {suffix}
        ]
        if fitting:
            return folder / max(fitting, key=len)
    return None


def _table_events(file: Path, sfreq: float, recording: DataFile) -> list[Event]:
    when = first_column(file, TIME_COLUMNS) or TIME_COLUMNS[0]
    table = read_table(file, (when,))
    asked = column_name(recording.reading.label_column or "")
    # The column that a model remembers may have been one of another file.
    wanted = (asked,) if asked and (asked in table or recording.layout is None) else NAME_COLUMNS
    columns = [column for column in wanted if column in table]
    if not columns:
        raise InputError(
            f"{file} has no column '{wanted[0]}' to name its events, only {listed(table.columns, 12)}. "
            "Pass --label-column."
        )
    unit = 1 if when in ("onset", "time") else 1 / sfreq
    # EEGLAB's latency counts samples from 1.
    onsets = (numeric_column(table, when, allow_empty=True) - (when == "latency")) * unit
    durations = numeric_column(table, "duration", allow_empty=True) if "duration" in table else np.zeros(len(table))
    events = []
    rows = table.rename(columns=table.attrs["titles"]).to_dict("records")
    for onset, duration, cells, row in zip(
        onsets, np.nan_to_num(durations * unit), table[columns].to_numpy(), rows, strict=True
    ):
        names = [spelt for cell in cells if cell.lower() not in NO_LABEL for spelt in spellings(code_name(cell))]
        if names:
            events.append(Event(onset, duration, tuple(names), columns=row))
    return events
