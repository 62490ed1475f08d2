"""NumPy's files: .npz archives, and .npy files of one array each. Nothing in them is ever unpickled.

A .npy file has its labels beside it: `y.npy` for `X.npy`, or `S01_labels.npy` for `S01_data.npy`.
"""

import math
import re
import shutil
import struct
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.limits import check_memory, check_room
from autotransfer.reading.preparation.table import asked_for
from autotransfer.reading.readers.base import ARRAYS, SINGLE_ARRAYS, DataFile, Reader, explained, register_reader
from autotransfer.reading.readers.common.matrices import (
    NAMES,
    TOO_LARGE,
    as_block,
    as_told,
    find_arrays,
    from_arrays,
    trials_first,
)
from autotransfer.reading.recording import Block, Recording
from autotransfer.reading.sources.folders import names_in

# One .npy file of these may serve every recording in its folder.
SHARED = ("sfreq", "ch_names")
# In an archive `groups`, `stimulus` or `frequency` is a further column, so fewer names stand for the usual arrays.
IN_ARCHIVES = NAMES | {
    "y": ("y", "labels", "label"),
    "subject": ("subject",),
    "session": ("session",),
    "sfreq": ("sfreq", "fs", "srate", "fsample", "sampling_rate"),
    "ch_names": ("ch_names",),
}


@register_reader("npz")
class NPZ(Reader):
    endings = (".npz",)
    rank = ARRAYS

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        with _archive(file) as (archive, members, found):

            def load(name: str, is_signal: bool = False) -> np.ndarray:
                with archive.open(members[name]) as stream:
                    return _read(
                        stream, members[name].file_size, f"{file.name}: '{name}'", is_signal and file.skips_signal
                    )

            arrays = {key: load(own, key == "X") for key, own in found.items()}
            others, unread, doubts = {}, [], []
            for name in (name for name in members if name not in found.values()):
                with archive.open(members[name]) as stream:
                    shape, _, dtype = _header(stream)
                if asked_for([name], file.reading) or (sum(length > 1 for length in shape) < 2 and not dtype.hasobject):
                    others[name] = load(name)
                elif not dtype.hasobject:
                    unread.append(name)
                elif len(shape) == 1 and shape[0] in arrays["X"].shape:
                    doubts.append(f"'{name}' was left out of the table, for being pickled. Save it with .astype(str).")
        X = arrays["X"]
        if found.get("y") == "labels" and X.ndim == 3 and len(X) != arrays["y"].size == X.shape[1]:
            del arrays["y"]  # they are the channels'
        if (
            X.ndim == 2
            and np.size(arrays.get("y", ())) in X.shape
            and (np.size(arrays.get("subject", 0)) > 1 or not (file.reading.window or "sfreq" in arrays))
        ):
            yield as_block(X, (), arrays, others, file)  # rows that are trials, which is explained there
        elif X.ndim == 3:
            view, guessed = _trials_first(X, arrays, file)
            block = as_block(view, (*guessed, *doubts), arrays, others, file)
            yield replace(block, offered=(*block.offered, *unread))
        else:
            yield from_arrays(arrays, file, others)


@register_reader("npy")
class NPY(Reader):
    endings = (".npy",)
    rank = SINGLE_ARRAYS

    def companions(self, path: Path) -> Iterable[Path]:
        return [path.with_name(name) for name in (*_beside(path).values(), *_further(path).values())]

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        arrays, others = (
            {key: _load(file.path.with_name(name), name) for key, name in names.items()}
            for names in (_beside(file.path), _further(file.path))
        )
        yield from_arrays(arrays | {"X": _load(file.path, file.name, file.skips_signal)}, file, others)


@dataclass(frozen=True)
class Rows:
    """The signal of a NumPy file where it lies on the disk, to be read a few trials at a time."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def of(cls, file: DataFile, scratch: Path | None) -> Self | None:
        """None if the trials do not lie one after another. A compressed archive is unpacked into `scratch`."""
        path, start = file.path, 0
        if path.suffix.lower() == ".npz":
            with _archive(file) as (archive, members, found):
                member = members[found["X"]]
                if member.compress_type == zipfile.ZIP_STORED:
                    with path.open("rb") as stream:
                        stream.seek(member.header_offset + 26)  # the lengths of the member's name and extra field
                        start = member.header_offset + 30 + sum(struct.unpack("<2H", stream.read(4)))
                elif scratch is None:
                    return None
                else:
                    scratch.mkdir(parents=True, exist_ok=True)
                    path = scratch / "unpacked.npy"
                    with archive.open(member) as packed, path.open("wb") as unpacked:
                        shutil.copyfileobj(packed, unpacked, 2**24)
        with explained(file.name), path.open("rb") as stream:
            stream.seek(start)
            shape, is_fortran, dtype = _header(stream)
            return None if is_fortran or len(shape) != 3 or dtype.hasobject else cls(path, stream.tell(), shape, dtype)

    def read(self, rows: np.ndarray) -> np.ndarray:
        """The trials at these ascending rows."""
        X = np.empty((len(rows), *self.shape[1:]), self.dtype)
        starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1)
        with self.path.open("rb") as stream:
            for start, run in zip(starts, np.split(X, starts[1:]), strict=True):
                stream.seek(self.offset + int(rows[start]) * X[0].nbytes)
                if stream.readinto(run.reshape(-1).view(np.uint8).data) != run.nbytes:
                    raise InputError(f"{self.path} is truncated. Copy it again.")
        return X


def _trials_first(X: np.ndarray, arrays: dict[str, Any], file: DataFile) -> tuple[np.ndarray, tuple[str, ...]]:
    """An archive's axes are in the usual order wherever that fits, unless it would make trials of a single sample."""
    if (told := as_told(X, file)) is not None:
        return told, ()
    count, channels, samples = X.shape
    fits = all(np.size(arrays.get(key, 0)) == 1 or count in np.shape(arrays[key]) for key in ("y", "subject"))
    fits &= np.size(arrays.get("ch_names", range(channels))) == channels
    is_tall = channels > max(2 * samples, 64) and "ch_names" not in arrays
    if file.layout:
        is_tall = (samples, channels) == (file.layout.channels, file.layout.samples) != (channels, samples)
    if not fits or (is_tall and (samples == 1 or file.layout)):
        return trials_first(X, arrays, file)
    doubt = (
        f"{file.name} has {channels} channels of {samples} samples. If it is the reverse, transpose X or pass "
        "--axes trials,samples,channels."
    )
    return X, (doubt,) if is_tall else ()


@contextmanager
def _archive(file: DataFile) -> Iterator[tuple[zipfile.ZipFile, dict[str, zipfile.ZipInfo], dict[str, str]]]:
    """The open archive, its arrays by name, and what it calls the usual ones."""
    try:
        with zipfile.ZipFile(file.path) as archive:
            members = {own.filename[:-4]: own for own in archive.infolist() if own.filename.endswith(".npy")}
            names = dict(IN_ARCHIVES)
            for key, asked in (("X", file.reading.signal), ("y", file.reading.label_column)):
                if asked in members:
                    names[key] = (asked.lower(),)
            yield archive, members, find_arrays(members, names, file.name)
    except (InputError, PermissionError):
        raise
    except Exception as error:  # zipfile, zlib and NumPy raise whatever the damage leads them to
        raise InputError(
            f"{file.name} is truncated, damaged or not an .npz file ({error}). "
            "Copy it again, or save it with numpy.savez."
        ) from None


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    old = np.lib.format.read_magic(stream) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(stream)


def _read(stream: IO[bytes], size: int, what: str, shape_only: bool = False) -> np.ndarray:
    """The array in a stream of `size` bytes. A pickle, or more than memory allows, is refused unread."""
    shape, _, dtype = _header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{what} is a pickled object array, which is never loaded because it could run code. "
            "Save names with .astype(str), and signals as one array of numbers."
        )
    if not shape_only:
        if len(shape) == 3 and math.prod(shape) * dtype.itemsize <= size:
            check_room(4 * math.prod(shape), f"{what}, of shape {shape},")
        check_memory(math.prod(shape) * max(dtype.itemsize, 4), f"{what}, of shape {shape},", TOO_LARGE)
    if math.prod(shape) * dtype.itemsize > size:
        raise ValueError(f"it holds less than its shape {shape}")
    if shape_only:
        return np.broadcast_to(np.float32(0), shape)
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _load(path: Path, name: str, shape_only: bool = False) -> np.ndarray:
    with explained(name), path.open("rb") as stream:
        return _read(stream, path.stat().st_size, name, shape_only)


def _further(path: Path) -> dict[str, str]:
    """The files beside a folder's `X.npy` that hold one list each, such as `site.npy`."""
    if path.stem.casefold() not in NAMES["X"]:
        return {}
    found, usual = {}, _beside(path).values()
    for name in names_in(path.parent).values():
        if name.lower().endswith(".npy") and name != path.name and name not in usual:
            with suppress(OSError, ValueError), path.with_name(name).open("rb") as stream:
                shape, _, dtype = _header(stream)
                if len(shape) < 2 and not dtype.hasobject:
                    found[name[:-4]] = name
    return found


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
