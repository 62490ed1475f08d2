"""One file to read, with what its name, its folder or a manifest says about it."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from autotransfer.errors import InputError
from autotransfer.reading.readers.base import is_folder_recording, known_endings, readers_for

MAIN_FILES = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
# Nihon Kohden's recordings end in .eeg too, and have a list of electrodes or a patient file beside them.
NIHON_KOHDEN = (".21e", ".21E", ".pnt", ".PNT")


@dataclass(frozen=True)
class Entry:
    path: Path
    name: str
    """What messages and the predictions call it."""
    subject: str | None = None
    session: str | None = None
    label: str | None = None
    task: str | None = None
    """BIDS's task, or the folder of a class or condition."""
    is_stated: bool = False
    """The user named the subject, so it overrides one inside the file."""
    took_label_column: bool = False
    """--label-column named a column of a table about the file, so the file itself need not have it."""
    may_be_notes: bool = False
    """It is far smaller than the other files of its folder."""
    columns: dict[str, str] = field(default_factory=dict)
    """What else its name or its row of a manifest says."""


def bids_entity(name: str, key: str) -> str | None:
    """The value of `key` in a file name like `sub-01_task-rest_eeg.edf`."""
    found = re.search(rf"(?:^|_){key}-([^_.]+)", name)
    return found[1] if found else None


def checked_readable(path: Path) -> Path:
    """The path, or an `InputError` if no reader knows its ending."""
    main = MAIN_FILES.get(path.suffix.lower())
    if (
        main
        and not any(reader.signature for reader in readers_for(path))
        and not any(path.with_suffix(ending).exists() for ending in NIHON_KOHDEN)
    ):
        raise InputError(f"{path} is part of a recording. Name its {main} file.")
    if not readers_for(path) or not (path.is_file() or is_folder_recording(path)):
        raise InputError(
            f"{path} is not of a kind that can be read: {', '.join(known_endings())}. "
            "Export it as one of these, or add a reader with --plugin."
        )
    return path
