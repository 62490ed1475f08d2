"""A file that MNE opens, as a recording or a block of epochs. The formats' readers correct what MNE leaves to them."""

import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import bad_spans, code_name, spellings, without_bad_spans
from autotransfer.reading.limits import check_memory
from autotransfer.reading.readers.base import DataFile, explained
from autotransfer.reading.readers.common.epochs import from_epochs
from autotransfer.reading.readers.common.sidecars import read_bids_channels, read_events_beside
from autotransfer.reading.readers.common.triggers import channel_events
from autotransfer.reading.recording import Block, Event, Recording
from autotransfer.reading.sources.folders import names_in
from autotransfer.trials.channel_names import TRIGGER, indices

# The rest of what MNE warns of concerns file names, dates and electrode positions.
WORTH_TELLING = re.compile("does not match the file size|Invalid tag|Omitted|not unique|Split raw file")
# Neuromag keeps each bit in a channel of its own, and their sum in one of these.
SUMMED_TRIGGERS = ("STI101", "STI 014")


def read_with_mne(
    file: DataFile,
    open_file: Callable[[Path], Any] | None = None,
    *,
    annotations: Callable[[Any], list[Event]] | None = None,
    trigger_bits: int = -1,
) -> Iterator[Recording | Block]:
    """Yield the file's content, once. A recording can be loaded until the iterator moves on.

    `open_file` gives MNE's Raw or Epochs, and `annotations` a Raw's events. Trigger channels are masked with
    `trigger_bits`; with 0 they are not read.
    """
    with _under_lower_case(file.path) as readable:
        with _quiet(file.name) as told:
            opened = (open_file or _open_any)(readable)
            if isinstance(opened, mne.BaseEpochs):
                size = 8 * len(opened.events) * len(opened.ch_names) * len(opened.times)
                check_memory(size, file.name, "Split the file.")
                content: Recording | Block = from_epochs(opened, file.name)
            else:
                content = _recording(opened, file, (annotations or annotated_events)(opened), trigger_bits, told)
        yield content


def annotated_events(raw: Any) -> list[Event]:
    """A Raw's annotations, timed from its first sample."""
    marks = raw.annotations
    return [
        Event(float(onset - raw.first_time), float(duration), spellings(code_name(text)))
        for onset, duration, text in zip(marks.onset, marks.duration, marks.description, strict=True)
        if text.strip()
    ]


def _open_any(path: Path) -> Any:
    try:
        return mne.io.read_raw(path)
    except Exception as error:
        if "latin1" not in str(error):
            raise
        return mne.io.read_raw(path, encoding="latin1")


def _recording(
    raw: Any, file: DataFile, annotated: list[Event], trigger_bits: int, told: list[warnings.WarningMessage]
) -> Recording:
    sfreq = float(raw.info["sfreq"])
    if not 0 < sfreq < np.inf or not raw.n_times:
        raise InputError(f"{file.name} holds no samples, or states no sampling rate. Export it again.")
    check_memory(8 * int(raw.n_times), f"One channel of {file.name}", "Its header is probably damaged.")
    stated, bad = read_bids_channels(file.path)
    kinds = [stated.get(name, kind) for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)]
    beside = read_events_beside(file, sfreq, raw.first_samp)
    sources, doubts = [beside, annotated], []
    for index in _trigger_channels(raw.ch_names, kinds, file.reading.label_column) if trigger_bits else ():
        kinds[index] = "stim"
        values = np.nan_to_num(raw.get_data([index])[0])
        if np.abs(values).max() < 0.1:  # typed as EEG, so its codes were taken for microvolts
            values *= 1e6
        events, assumed = channel_events(values.round().astype(np.int64) & trigger_bits, sfreq)
        sources.append(events)
        doubts += assumed

    def load(picks: list[int]) -> np.ndarray:
        with _quiet(file.name):
            return raw.get_data(picks)

    messages = [" ".join(str(warning.message).split()).rstrip(".") for warning in told]
    return Recording(
        sfreq,
        int(raw.n_times),
        tuple(raw.ch_names),
        tuple(kinds),
        load,
        events=[without_bad_spans(events) for events in sources],
        bad_spans=bad_spans(beside + annotated),
        bad_channels=(*raw.info["bads"], *bad),
        warnings=(*(f"MNE says: {message}" for message in messages if WORTH_TELLING.search(message)), *doubts),
    )


def _trigger_channels(names: list[str], kinds: list[str], asked: str | None) -> list[int]:
    if asked and (named := indices([asked], names)[0]) is not None:
        return [named]
    triggers = [index for index, name in enumerate(names) if kinds[index] == "stim" or TRIGGER.search(name)]
    return [index for index in triggers if names[index] in SUMMED_TRIGGERS] or triggers


@contextmanager
def _quiet(name: str) -> Iterator[list[warnings.WarningMessage]]:
    with explained(name) as told, mne.use_log_level("warning"):
        yield told


@contextmanager
def _under_lower_case(path: Path) -> Iterator[Path]:
    """MNE refuses some upper-case extensions, so such a file and its companions are read through links."""
    if path.is_dir() or path.suffix.islower() or path.suffix.lower() in (".edf", ".bdf", ".gdf"):
        yield path
        return

    def lowered(name: str) -> str:
        return re.sub(r"(?i)(\.fif)?\.\w+$", lambda ending: ending[0].lower(), name)

    with tempfile.TemporaryDirectory() as folder:
        for name in names_in(path.parent).values():
            for alias in {name, lowered(name)} if name.startswith(path.stem) else ():
                link, target = Path(folder, alias), path.with_name(name).absolute()
                try:
                    link.symlink_to(target)
                except FileExistsError:
                    continue
                except OSError:  # Windows grants links to few users
                    shutil.copyfile(target, link)
        yield Path(folder, lowered(path.name))
