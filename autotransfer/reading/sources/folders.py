"""Find files in folders that have been through other systems: other letter case, other Unicode forms, litter."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path

from autotransfer.errors import InputError
from autotransfer.reading.limits import FOLDER_DEPTH

OUTPUTS = ("ledger.db", "store.json")
LITTER = (".", "~$", "__MACOSX", "$RECYCLE.BIN")


def natural_order(name: str) -> list[tuple[str, int]]:
    """A sort key that puts S2 before S10."""
    return [(text.casefold(), int(digits or 0)) for digits, text in re.findall(r"(\d{1,30})|(\D+)", name)]


def walk(
    folder: Path, skipped: tuple[str, ...], is_file: Callable[[Path], bool], above: tuple[Path, ...] = ()
) -> Iterator[Path]:
    """Every visible file in natural order, and the folders that `is_file` counts as one.

    Links are followed, but not in circles, nor into a search's output or a trial store.
    """
    if folder.resolve() in above or (above and any((folder / name).exists() for name in OUTPUTS)):
        return
    if len(above) > FOLDER_DEPTH:
        raise InputError(f"{folder} is more than {FOLDER_DEPTH} folders deep, the limit. Name a folder further down.")
    for name in sorted(os.listdir(folder), key=lambda name: (natural_order(name), name)):
        if name.startswith(LITTER) or name in skipped:
            continue
        if (folder / name).is_dir() and not is_file(folder / name):
            yield from walk(folder / name, (), is_file, (*above, folder.resolve()))
        else:
            yield folder / name


def locate(folder: Path, relative: str) -> Path | None:
    """The file that a path typed on Windows or macOS means."""
    if os.path.exists(folder / relative):
        return folder / relative
    typed = Path(relative.replace("\\", "/"))
    for part in typed.parts:
        if not os.path.exists(folder / part):
            if not os.path.isdir(folder):
                return None
            part = names_in(folder).get(_folded(part), "")
        if not part:
            return None
        folder /= part
    return folder


def names_in(folder: Path) -> dict[str, str]:
    """A folder's names by their caseless form, listed once however many recordings ask."""
    return _names(folder.absolute(), folder.stat().st_mtime_ns)


@lru_cache(64)
def _names(folder: Path, _changed: int) -> dict[str, str]:
    return {_folded(name): name for name in sorted(os.listdir(folder)) if not name.startswith(LITTER)}


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
