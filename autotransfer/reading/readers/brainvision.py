"""BrainVision's header, which names the files with the samples and the markers."""

from collections.abc import Iterator

from autotransfer.reading.readers.base import DataFile, Reader, register_reader
from autotransfer.reading.recording import Block, Recording


@register_reader("brainvision")
class BrainVision(Reader):
    endings = (".vhdr", ".ahdr")

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        from autotransfer.reading.readers.common.mne_raw import read_with_mne

        return read_with_mne(file)
