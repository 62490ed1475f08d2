"""MNE's own FIF files, continuous or of epochs."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from autotransfer.reading.readers.base import DataFile, Reader, register_reader
from autotransfer.reading.recording import Block, Recording

NO_SIGNAL = re.compile(r"[-_](eve|ica|cov|ave|fwd|inv|trans|annot|proj|src|bem)\.fif|_split-(?!0*1_)\d+_", re.I)
LATER_PART = re.compile(r"-\d+\.fif$")


@register_reader("fif")
class FIF(Reader):
    endings = (".fif", ".fif.gz")
    signature = rb"\0\0\0\x64\0\0\0\x1f\0\0\0\x14"

    def companions(self, path: Path) -> Iterable[Path]:
        # MNE follows a large file into raw-1.fif by itself.
        first = path.with_name(LATER_PART.sub(".fif", path.name))
        return [path] if NO_SIGNAL.search(path.name) or (first != path and first.exists()) else []

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        from autotransfer.reading.readers.common.mne_raw import read_with_mne

        return read_with_mne(file, _open, ending=None if file.path.suffix.lower() == ".gz" else ".fif")


def _open(path: Path) -> Any:
    import mne

    try:
        return mne.io.read_raw_fif(path)
    except ValueError as error:
        if "No raw data" not in str(error):
            raise
        return mne.read_epochs(path, preload=False)
