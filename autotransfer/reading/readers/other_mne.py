"""The other formats that MNE reads. Where two share an ending, the file's content says which it is."""

import re
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.readers.base import (
    RARER_RECORDINGS,
    VAGUE_ENDINGS,
    DataFile,
    Reader,
    explained,
    readers,
    register_reader,
)
from autotransfer.reading.recording import Block, Recording

# Neuroscan's header, and that of each channel.
SETUP_BYTES, CHANNEL_BYTES = 900, 75
ROWS_OF_NUMBERS = re.compile(r"(^[-+\d.eE,;\t ]+\n+){5}", re.M)


@register_reader("brainvision")
class BrainVision(Reader):
    """BrainVision's header, which names the files with the samples and the markers."""

    endings: ClassVar[tuple[str, ...]] = (".vhdr", ".ahdr")

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        from autotransfer.reading.readers.common.mne_raw import read_with_mne

        return read_with_mne(file)


@register_reader("mne")
class OtherFormats(BrainVision):
    """Neuroelectrics, Persyst, Blackrock, MEF, Eximia, KIT, CTF and SNIRF."""

    endings = (".nedf", ".lay", ".ns3", ".mefd", ".nxe", ".sqd", ".con", ".ds", ".snirf")
    rank = RARER_RECORDINGS
    is_folder = True


@register_reader("egi")
class EGI(Reader):
    """EGI's MFF, in which a recording is a folder."""

    endings: ClassVar[tuple[str, ...]] = (".mff",)
    rank = RARER_RECORDINGS
    is_folder = True

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        import mne

        from autotransfer.reading.readers.common.mne_raw import read_with_mne

        # MNE repeats each kind of event as a channel of ones, which would all be the event 1.
        return read_with_mne(file, lambda path: mne.io.read_raw_egi(path, events_as_annotations=True), trigger_bits=0)


@register_reader("egi_binary")
class SimpleBinary(EGI):
    """Net Station's simple binary files."""

    endings = (".raw", ".egi")
    rank = VAGUE_ENDINGS
    is_folder = False


@register_reader("curry")
class Curry(Reader):
    endings = (".cdt",)
    rank = RARER_RECORDINGS

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        import mne

        from autotransfer.reading.readers.common.mne_raw import read_with_mne

        with explained(file.name):
            import_module("curryreader")
        return read_with_mne(file, mne.io.read_raw_curry)


@register_reader("cnt")
class CNT(Reader):
    """ANT's .cnt files, and Neuroscan's, which often do not say whether a sample has 16 bits or 32."""

    endings = (".cnt",)
    rank = RARER_RECORDINGS

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        import mne

        from autotransfer.reading.readers.common.mne_raw import read_with_mne

        doubts = []

        def open_file(path: Path) -> Any:
            with path.open("rb") as stream:
                start = stream.read(2**20)
            if start.startswith((b"RIFF", b"RF64")):
                return mne.io.read_raw_ant(path)
            try:
                return mne.io.read_raw_cnt(path)
            except RuntimeError:
                bits = _sample_bits(start)
                doubts.append(f"The header does not give the size of a sample, and the values look like {bits} bits")
                return mne.io.read_raw_cnt(path, data_format=f"int{bits}", recompute_n_samples=True)

        for recording in read_with_mne(file, open_file):
            assert isinstance(recording, Recording)
            yield replace(recording, warnings=(*recording.warnings, *doubts))


def _sample_bits(start: bytes) -> int:
    """The upper half of a 32-bit sample hardly moves, where every 16-bit word of a signal does."""
    channels = int.from_bytes(start[370:372], "little")
    data = start[SETUP_BYTES + CHANNEL_BYTES * channels :]
    words = np.frombuffer(data[: len(data) // (4 * channels) * 4 * channels], "<i2").reshape(-1, channels, 2)
    lower, upper = np.median(np.abs(np.diff(words.astype(float), axis=0)), axis=0).mean(axis=0)
    return 32 if upper < lower / 20 else 16


@register_reader("mne_vague")
class VagueEndings(Reader):
    """Nihon Kohden, older Curry, Nicolet, NIRx, EyeLink and Artemis, whose endings other files have too."""

    endings = (".eeg", ".dat", ".data", ".hdr", ".asc", ".bin")
    rank = VAGUE_ENDINGS

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        import mne

        from autotransfer.reading.readers.common.mne_raw import read_with_mne

        path, ending = file.path, file.path.suffix.lower()
        with path.open("rb") as stream:
            start = stream.read(2**14)
        if ending == ".dat" and path.with_suffix(".hea").exists():
            return readers["wfdb"]().read(replace(file, path=path.with_suffix(".hea")))
        if ending == ".dat" and path.with_suffix(".dap").exists():
            return Curry().read(file)
        if ending == ".data" and path.with_suffix(".head").exists():
            return read_with_mne(file, lambda own: mne.io.read_raw_nicolet(own, ch_type="eeg"))
        is_text = b"\0" not in start and not start.startswith(b"**")  # EyeLink's banner
        if is_text and ROWS_OF_NUMBERS.search(re.sub(r"(?m)[,;\t][a-zA-Z]\w*$", "", file.start())):
            return readers["table"]().read(file)
        if re.match(rb"\x80[\x02-\x05]", start) and ending == ".dat":
            raise InputError(
                f"{file.name} is a Python pickle, which is never loaded because it could run code. "
                "Save its arrays with numpy.savez."
            )
        if ending == ".dat":
            raise InputError(
                f"{file.name} is no BCI2000 file or table, and has no header beside it: WFDB's .hea, Curry's .dap or "
                "Persyst's .lay. Copy the header too, and name that."
            )
        return read_with_mne(file)
