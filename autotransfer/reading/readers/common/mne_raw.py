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
from autotransfer.reading.events import bad_spans, code_name, named_by, spellings, without_bad_spans
from autotransfer.reading.limits import check_memory
from autotransfer.reading.readers.base import DataFile, explained
from autotransfer.reading.readers.common.epochs import from_epochs
from autotransfer.reading.readers.common.label_files import with_labels_beside
from autotransfer.reading.readers.common.triggers import channel_events
from autotransfer.reading.recording import Block, Event, Recording
from autotransfer.reading.sources.folders import names_in
from autotransfer.reading.sources.sidecars import inherited
from autotransfer.reading.tables import read_table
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
    ending: str | None = None,
) -> Iterator[Recording | Block]:
    """Yield the file's content, once. A recording can be loaded until the iterator moves on.

    `open_file` gives MNE's Raw or Epochs, and `annotations` a Raw's events. Trigger channels are masked with
    `trigger_bits`; with 0 they are not read. `ending` is the one that MNE expects, if the file has another.
    """
    with _as_mne_names_it(file.path, ending) as readable:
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
        Event(
            float(onset - raw.first_time),
            float(duration),
            spellings(code_name(text)),
            columns={key.removeprefix("event_key_"): value for key, value in extra.items()},
        )
        for onset, duration, text, extra in zip(
            marks.onset, marks.duration, marks.description, marks.extras, strict=True
        )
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
    stated, bad = _bids_channels(file.path)
    kinds = [stated.get(name, kind) for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)]
    asked = file.reading.label_column
    sources, doubts = {"its annotations": without_bad_spans(named_by(annotated, asked))}, []
    for index in _trigger_channels(raw.ch_names, kinds, asked) if trigger_bits else ():
        kinds[index] = "stim"
        values = np.nan_to_num(raw.get_data([index])[0])
        if np.abs(values).max() < 0.1:  # typed as EEG, so its codes were taken for microvolts
            values *= 1e6
        events, assumed = channel_events(values.round().astype(np.int64) & trigger_bits, sfreq)
        channel = {f"the channel {raw.ch_names[index]}": events}
        sources = channel | sources if asked and indices([asked], raw.ch_names) == [index] else sources | channel
        doubts += assumed

    def load(picks: list[int]) -> np.ndarray:
        with _quiet(file.name):
            return raw.get_data(picks)

    messages = [" ".join(str(warning.message).split()).rstrip(".") for warning in told]
    recording = Recording(
        sfreq,
        int(raw.n_times),
        tuple(raw.ch_names),
        tuple(kinds),
        load,
        events=list(sources.values()),
        event_sources=tuple(sources),
        declared=tuple(stated or (raw.ch_names if isinstance(raw, mne.io.Raw) else ())),
        bad_spans=bad_spans(annotated),
        bad_channels=(*raw.info["bads"], *bad),
        warnings=(*(f"MNE says: {message}" for message in messages if WORTH_TELLING.search(message)), *doubts),
    )
    return with_labels_beside(recording, file, raw.first_samp)


def _bids_channels(path: Path) -> tuple[dict[str, str], list[str]]:
    """The type that BIDS's table gives each channel, and the bad ones."""
    file = inherited(path, "channels.tsv")
    if file is None:
        return {}, []
    table = read_table(file, ("name", "type"))
    kinds = {
        name: kind.lower().replace("trig", "stim") for name, kind in zip(table["name"], table["type"], strict=True)
    }
    return kinds, list(table["name"][table["status"].str.lower() == "bad"]) if "status" in table else []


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
def _as_mne_names_it(path: Path, ending: str | None) -> Iterator[Path]:
    """MNE goes by endings, some only in lower case. Other files and their companions are read through links."""
    is_misnamed = ending is not None and not path.name.lower().endswith(ending)
    if path.is_dir() or (
        not is_misnamed and (path.suffix.islower() or path.suffix.lower() in (".edf", ".bdf", ".gdf"))
    ):
        yield path
        return

    def lowered(name: str) -> str:
        if is_misnamed and name == path.name:
            return f"{name}{ending}"
        return re.sub(r"(?i)(\.fif)?\.\w+$", lambda own: own[0].lower(), name)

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
