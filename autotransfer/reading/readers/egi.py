"""EGI's MFF, in which a recording is a folder, and Net Station's simple binary files."""

from collections.abc import Iterator
from typing import ClassVar

from autotransfer.reading.readers.base import RARER_RECORDINGS, VAGUE_ENDINGS, DataFile, Reader, register_reader
from autotransfer.reading.recording import Block, Recording


@register_reader("egi")
class EGI(Reader):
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
    endings = (".raw", ".egi")
    rank = VAGUE_ENDINGS
    is_folder = False
