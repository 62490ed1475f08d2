"""BrainVision's header, which names the files with the samples and the markers."""

from collections.abc import Iterator

from autotransfer.data.readers.base import DataFile, Reader, register_reader
from autotransfer.data.recording import Block, Recording


@register_reader("brainvision")
class BrainVision(Reader):
    endings = (".vhdr", ".ahdr")

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        from autotransfer.data.readers.common.mne_raw import read_with_mne

        return read_with_mne(file)
