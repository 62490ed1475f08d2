"""The other formats that MNE reads, handed to it as they are."""

from collections.abc import Iterator
from typing import ClassVar

from autotransfer.reading.readers.base import RARER_RECORDINGS, VAGUE_ENDINGS, DataFile, Reader, register_reader
from autotransfer.reading.recording import Block, Recording


@register_reader("mne")
class OtherFormats(Reader):
    """Neuroscan and ANT, Curry, Neuroelectrics, Persyst, Blackrock, MEF, Eximia, KIT, CTF and SNIRF."""

    endings: ClassVar[tuple[str, ...]] = (
        *(".cnt", ".cdt", ".nedf", ".lay", ".ns3", ".mefd", ".nxe", ".sqd", ".con", ".ds", ".snirf"),
    )
    rank = RARER_RECORDINGS
    is_folder = True

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        from autotransfer.reading.readers.common.mne_raw import read_with_mne

        return read_with_mne(file)


@register_reader("mne_vague")
class VagueEndings(OtherFormats):
    """Nihon Kohden, BCI2000, older Curry, Nicolet, NIRx, EyeLink and Artemis, whose endings other files have too."""

    endings = (".eeg", ".dat", ".data", ".hdr", ".asc", ".bin")
    rank = VAGUE_ENDINGS
    is_folder = False
