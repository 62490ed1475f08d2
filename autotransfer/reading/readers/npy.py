"""NumPy's .npy files, one array each: `X.npy` beside `y.npy`, or `S01_data.npy` beside `S01_labels.npy`."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np

from autotransfer.reading.readers.base import SINGLE_ARRAYS, DataFile, Reader, explained, register_reader
from autotransfer.reading.readers.common.matrices import NAMES, from_arrays
from autotransfer.reading.readers.common.numpy_files import read_array
from autotransfer.reading.recording import Block, Recording
from autotransfer.reading.sources.folders import names_in

# One file of these may serve every recording in its folder.
SHARED = ("sfreq", "ch_names")


@register_reader("npy")
class NPY(Reader):
    endings = (".npy",)
    rank = SINGLE_ARRAYS

    def companions(self, path: Path) -> Iterable[Path]:
        return [path.with_name(name) for name in _beside(path).values()]

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        arrays = {key: _load(file.path.with_name(name), name) for key, name in _beside(file.path).items()}
        yield from_arrays(arrays | {"X": _load(file.path, file.name)}, file)


def _load(path: Path, name: str) -> np.ndarray:
    with explained(name), path.open("rb") as stream:
        return read_array(stream, path.stat().st_size, name)


def _beside(path: Path) -> dict[str, str]:
    """The files with the labels, subjects and so on of the signal in `path`."""
    index = _index(path.parent.absolute(), path.parent.stat().st_mtime_ns)
    found = {key: index[key, ""] for key in SHARED if (key, "") in index}
    for rest in (_words(path.stem), *(rest for key, rest in _roles(path.stem) if key == "X")):
        found |= {key: index[key, rest] for key in NAMES if key != "X" and (key, rest) in index}
    return {key: name for key, name in found.items() if name != path.name}


@lru_cache(16)
def _index(folder: Path, _changed: int) -> dict[tuple[str, str], str]:
    names = (name for name in names_in(folder).values() if name.lower().endswith(".npy"))
    return {role: name for name in names for role in _roles(Path(name).stem) if role[0] != "X"}


def _roles(stem: str) -> Iterator[tuple[str, str]]:
    """Each array that a word of the name stands for, with the rest of the name."""
    words = f"_{_words(stem)}_"
    for key, aliases in NAMES.items():
        for alias in aliases:
            # In subject_01 the word says whose file it is, not what it holds.
            if f"_{alias}_" in words and not (key in ("subject", "session") and re.search(rf"_{alias}_\d", words)):
                yield key, words.replace(f"_{alias}_", "_", 1).strip("_")


def _words(stem: str) -> str:
    return "_".join(re.findall(r"[^\W\d_]+|\d+", stem.casefold()))
