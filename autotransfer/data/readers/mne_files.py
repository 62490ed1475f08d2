"""The formats that MNE reads: EDF, BDF, GDF, FIF, BrainVision and EEGLAB."""

import io
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import mne
import numpy as np

from autotransfer.data.channel_names import TRIGGER
from autotransfer.data.events import bad_spans, code_name, run_starts, spellings, without_bad_spans
from autotransfer.data.folders import names_in
from autotransfer.data.limits import check_memory
from autotransfer.data.readers.epochs import from_epochs
from autotransfer.data.readers.sidecars import read_bids_channels, read_events_beside
from autotransfer.data.recording import Block, Event, Recording
from autotransfer.data.settings import Reading
from autotransfer.errors import InputError

# The rest of what MNE warns of concerns file names, dates and electrode positions.
WORTH_TELLING = re.compile("does not match the file size|Invalid tag|Omitted|not unique|Split raw file")
# Neuromag keeps each bit in a channel of its own, and their sum in one of these.
SUMMED_TRIGGERS = ("STI101", "STI 014")
MOST_CODES = 1000


def read_mne(path: Path, name: str, reading: Reading) -> Iterator[Recording | Block]:
    """Yields once. The recording can be loaded until the iterator moves on."""
    with _under_lower_case(path) as readable:
        with _explained(name) as told:
            opened = _open(readable)
            if isinstance(opened, mne.BaseEpochs):
                size = 8 * len(opened.events) * len(opened.ch_names) * len(opened.times)
                check_memory(size, name, "Split the file.")
                content: Recording | Block = from_epochs(opened, name)
            else:
                content = _recording(opened, path, name, reading, told)
        yield content


def _open(path: Path) -> Any:
    if path.suffix == ".set":
        try:
            return mne.io.read_raw_eeglab(path)
        except TypeError:  # what MNE raises for a file of epochs
            return mne.read_epochs_eeglab(path)
    if path.suffix in (".fif", ".gz"):
        try:
            return mne.io.read_raw_fif(path)
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
            return mne.read_epochs(path, preload=False)
    try:
        return mne.io.read_raw(path)
    except Exception as error:
        if "latin1" not in str(error):
            raise
        return mne.io.read_raw(path, encoding="latin1")


def _recording(raw: Any, path: Path, name: str, reading: Reading, told: list[warnings.WarningMessage]) -> Recording:
    sfreq = float(raw.info["sfreq"])
    if not 0 < sfreq < np.inf or not raw.n_times:
        raise InputError(f"{name} holds no samples, or states no sampling rate. Export it again.")
    check_memory(8 * int(raw.n_times), f"One channel of {name}", "Its header is probably damaged.")
    stated, bad = read_bids_channels(path)
    kinds = tuple(
        stated.get(channel, kind) for channel, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
    )
    marks = raw.annotations
    annotated = [
        Event(float(onset - raw.first_time), float(duration), spellings(code_name(text)))
        for onset, duration, text in zip(marks.onset, marks.duration, marks.description, strict=True)
        if text.strip()
    ]
    beside = read_events_beside(path, sfreq, raw.first_samp, reading.label_column)
    sources = [beside, annotated, *_trigger_events(raw, kinds, is_biosemi=path.suffix.lower() == ".bdf")]

    def load(picks: list[int]) -> np.ndarray:
        with _explained(name):
            return raw.get_data(picks)

    messages = [" ".join(str(warning.message).split()).rstrip(".") for warning in told]
    return Recording(
        sfreq,
        int(raw.n_times),
        tuple(raw.ch_names),
        kinds,
        load,
        events=[without_bad_spans(events) for events in sources],
        bad_spans=bad_spans(beside + annotated),
        bad_channels=(*raw.info["bads"], *bad),
        warnings=tuple(f"MNE says: {message}" for message in messages if WORTH_TELLING.search(message)),
    )


def _trigger_events(raw: Any, kinds: tuple[str, ...], is_biosemi: bool) -> Iterator[list[Event]]:
    names, sfreq = raw.ch_names, raw.info["sfreq"]
    triggers = [index for index, name in enumerate(names) if kinds[index] == "stim" or TRIGGER.search(name)]
    for index in [index for index in triggers if names[index] in SUMMED_TRIGGERS] or triggers:
        values = np.nan_to_num(raw.get_data([index])[0])
        if np.abs(values).max() < 0.1:  # typed as EEG, so its codes were taken for microvolts
            values *= 1e6
        # BioSemi keeps the amplifier's state above the sixteenth bit.
        codes = values.round().astype(np.int64) & (0xFFFF if is_biosemi else -1)
        starts = run_starts(codes)
        if len(np.unique(codes[starts])) <= MOST_CODES and len(starts) <= len(codes) / 2:
            runs = zip(starts.tolist(), np.diff(starts, append=len(codes)).tolist(), codes[starts], strict=True)
            yield [Event(start / sfreq, length / sfreq, (str(code),)) for start, length, code in runs if code]


@contextmanager
def _explained(name: str) -> Iterator[list[warnings.WarningMessage]]:
    """Keeps MNE off standard output, collects its warnings, and turns its failures into a message."""
    try:
        with warnings.catch_warnings(record=True) as told, mne.use_log_level("warning"), redirect_stdout(io.StringIO()):
            warnings.simplefilter("always")
            yield told
    except InputError:
        raise
    except Exception as error:  # MNE raises whatever the damage leads it to
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise InputError(
            f"{name} cannot be read ({cause}). It may be truncated, lack a companion file, or be in another format "
            "than its extension says. Copy or export it again."
        ) from None


@contextmanager
def _under_lower_case(path: Path) -> Iterator[Path]:
    """MNE refuses some upper-case extensions, so such a file and its companions are read through links."""
    if path.suffix.islower() or path.suffix.lower() in (".edf", ".bdf", ".gdf"):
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
