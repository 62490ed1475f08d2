"""What a reader is, and the registry in which each format enrols itself."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import ClassVar, TypeVar

from autotransfer.errors import InputError
from autotransfer.reading import workbooks
from autotransfer.reading.recording import Block, Recording
from autotransfer.reading.settings import ReadingOptions
from autotransfer.registry import Registry
from autotransfer.trials.trials import Layout

# A folder is read for the first of these kinds that it holds: beside recordings, tables are notes about them.
RECORDINGS, RARER_RECORDINGS, ARRAYS, TEXT_TABLES, SINGLE_ARRAYS, WORKBOOKS, VAGUE_ENDINGS = range(7)
TEXT_ENDINGS = (".csv", ".tsv", ".txt")
TABLE_ENDINGS = (*TEXT_ENDINGS, *workbooks.ENDINGS)
START_BYTES = 2**16
# Copies that editors and downloads leave, which are not read for their content.
LEFTOVERS = (".bak", ".orig", ".old", ".tmp", ".part", ".crdownload", "~")
MISSING_PACKAGE = re.compile(r"No module named '(\w+)|the module (\w+)\S* is needed")
BUILT_IN = "autotransfer.reading.readers"
R = TypeVar("R", bound=type)


class NoRecordingError(InputError):
    """A table is sound, but does not have a row a sample."""


@dataclass(frozen=True)
class DataFile:
    """A file to read, and the user's word on it.

    Attributes
    ----------
    path : Path
        Where it is.
    name : str
        What messages call it.
    reading : ReadingOptions
        The reading flags, by their names: ``reading.sfreq``, ``reading.label_column``, ``reading.signal``.
    layout : Layout or None
        The form that a trained model takes, if the file is read for one. It then needs no labels.
    skips_signal : bool
        Whether only the table of a file of trials is wanted, as its signal will be read by rows.

    Examples
    --------
    >>> from pathlib import Path
    >>> from autotransfer import DataFile
    >>> file = DataFile(Path("anna.csv"), "anna.csv")
    >>> file.path.suffix, file.reading.sfreq
    ('.csv', None)
    """

    path: Path
    name: str
    reading: ReadingOptions = field(default_factory=ReadingOptions)
    layout: Layout | None = None
    skips_signal: bool = False

    @property
    def task(self) -> str | None:
        """What the file's own labels are known to be: ``"classification"``, ``"regression"``, or None."""
        return None if self.reading.target else self.reading.task or ("classification" if self.layout else None)

    def start(self) -> str:
        """Read the first lines of a table or workbook, to recognise it by its words.

        Returns
        -------
        str
            The ASCII characters of its first 64 KiB.

        Examples
        --------
        >>> _ = file.path.write_text("# Armband")
        >>> file.start().splitlines()
        ['# Armband']
        """
        if workbooks.is_workbook(self.path):
            return workbooks.sheet_text(self.path, self.reading.signal)[0][:START_BYTES]
        with self.path.open("rb") as stream:
            return stream.read(START_BYTES).replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")


class Reader:
    """A file format. Subclass it, set `endings`, write `read`, and register it with `register_reader`.

    A reader only says what a file holds. Choosing channels, filtering, cutting and checking are the same for all.

    Attributes
    ----------
    endings : tuple of str
        How the format's file names end, in lower case.
    signature : bytes or None
        A regular expression for the start of the format's files, by which they are known under any name.
    rank : int
        A folder is read for the lowest rank that it holds. The default, 0, is that of recordings.
    is_folder : bool
        Whether a recording of this format may be a folder.

    Examples
    --------
    Tables with a banner of their own are claimed before the built-in readers see them:

    >>> from pathlib import Path
    >>> import numpy as np
    >>> from autotransfer import DataFile, Reader, Recording
    >>> class Armband(Reader):
    ...     endings = (".csv",)
    ...
    ...     def recognises(self, file):
    ...         return file.start().startswith("# Armband")
    ...
    ...     def read(self, file):
    ...         yield Recording.of(np.loadtxt(file.path, delimiter=",").T, 200, ["flexor", "extensor"])
    ...
    ...     def companions(self, path):
    ...         return [path.with_name(f"{path.stem}_notes.csv")]
    >>> np.savetxt("anna.csv", np.ones((400, 2)), delimiter=",", header="Armband")
    >>> file = DataFile(Path("anna.csv"), "anna.csv")
    """

    endings: ClassVar[tuple[str, ...]] = ()
    signature: ClassVar[bytes | None] = None
    rank: ClassVar[int] = RECORDINGS
    is_folder: ClassVar[bool] = False

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        """Yield what the file holds, or raise `InputError` with the cause.

        Parameters
        ----------
        file : DataFile
            The file, and the reading flags.

        Yields
        ------
        Recording
            A continuous recording. It must stay loadable until the next one is asked for.

        Examples
        --------
        >>> [recording.samples for recording in Armband().read(file)]
        [400]
        """
        raise NotImplementedError

    def recognises(self, file: DataFile) -> bool:
        """Tell this format from others with the same ending. Readers that override it are asked first.

        Parameters
        ----------
        file : DataFile
            A file whose name has one of the `endings`.

        Returns
        -------
        bool
            Whether this reader should read it.

        Examples
        --------
        >>> Armband().recognises(file)
        True
        """
        return True

    def companions(self, path: Path) -> Iterable[Path]:
        """Name the files that belong to a recording and are none themselves.

        Parameters
        ----------
        path : Path
            A file whose name has one of the `endings`.

        Returns
        -------
        iterable of Path
            The files to pass over when its folder is read.

        Examples
        --------
        >>> [path.name for path in Armband().companions(file.path)]
        ['anna_notes.csv']
        """
        return ()


readers: Registry[Reader] = Registry("reader", BUILT_IN)


def register_reader(name: str) -> Callable[[R], R]:
    """Register a `Reader`, so that every command and `autotransfer.read` read its format.

    Parameters
    ----------
    name : str
        The format's name.

    Returns
    -------
    callable
        A decorator for the class.

    Examples
    --------
    A format of 16-bit samples from two channels at 200 Hz:

    >>> import tempfile
    >>> import numpy as np
    >>> from autotransfer import Reader, Recording, read, register_reader
    >>> @register_reader("two_channels")
    ... class TwoChannels(Reader):
    ...     endings = (".two",)
    ...
    ...     def read(self, file):
    ...         samples = np.fromfile(file.path, "<i2").reshape(-1, 2)
    ...         yield Recording.of(samples.T, 200, ["flexor", "extensor"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.random.default_rng(0).integers(-99, 99, (2000, 2)).astype("<i2").tofile(f"{folder}/anna_fist.two")
    ...     trials = read(folder, pattern="{subject}_{label}", window=(0, 0.5))
    >>> trials.X.shape, trials.ch_names
    ((20, 2, 100), ('flexor', 'extensor'))
    """
    return readers.register(name)


def _formats() -> list[type[Reader]]:
    return [readers[name] for name in readers]


def readers_for(path: Path) -> list[Reader]:
    """The readers of the file's signature or else of its ending: a user's first, then those that look inside a file."""
    name, start = path.name.lower(), b""
    if path.is_file() and not name.endswith(LEFTOVERS):
        start = _first_bytes(path.absolute(), path.stat().st_mtime_ns)
    kinds = [kind for kind in _formats() if name.endswith(kind.endings)]
    if signed := [kind for kind in _formats() if kind.signature and re.match(kind.signature, start)]:
        kinds = [kind for kind in kinds if not kind.__module__.startswith(BUILT_IN) and kind not in signed] + signed
    kinds.sort(key=lambda kind: (kind.__module__.startswith(BUILT_IN), kind.recognises is Reader.recognises))
    return [kind() for kind in kinds]


@lru_cache(2**14)
def _first_bytes(path: Path, _changed: int) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(256)
    except OSError:  # said when it is read, if it is wanted
        return b""


def rank_of(path: Path) -> int | None:
    """The rank of the file's formats, or None if there are none. Under another ending a format is a rarer one."""
    name = path.name.lower()
    return min(
        (max(own.rank, 0 if name.endswith(own.endings) else RARER_RECORDINGS) for own in readers_for(path)),
        default=None,
    )


def is_folder_recording(path: Path) -> bool:
    """Whether a folder is by its name one recording."""
    return any(reader.is_folder for reader in readers_for(path))


def known_endings() -> list[str]:
    """The endings of all formats, the common ones first."""
    ranked = sorted(_formats(), key=lambda kind: kind.rank)
    return list(dict.fromkeys(ending for kind in ranked for ending in kind.endings))


def read_file(file: DataFile) -> Iterator[Recording | Block]:
    """What the file holds, by the first reader that recognises it."""
    if file.path.is_file() and not file.path.stat().st_size:
        raise InputError(f"{file.name} is empty (0 bytes). Copy it again.")
    reader = next((reader for reader in readers_for(file.path) if reader.recognises(file)), None)
    if reader is None:
        raise InputError(f"{file.name} is not of a kind that can be read: no reader recognises its content.")
    return reader.read(file)


@contextmanager
def explained(name: str) -> Iterator[list[warnings.WarningMessage]]:
    """Keep a library off standard output, collect its warnings, and turn its failures into a message."""
    try:
        with warnings.catch_warnings(record=True) as told, redirect_stdout(io.StringIO()):
            warnings.simplefilter("always")
            yield told
    except (InputError, PermissionError):
        raise
    except Exception as error:  # parsers raise whatever the damage leads them to
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        if missing := MISSING_PACKAGE.search(cause):
            package = missing[1] or missing[2]
            raise InputError(f"Reading {name} needs the package {package}. Run: pip install {package}") from None
        raise InputError(
            f"{name} cannot be read ({cause}). It may be truncated, lack a companion file, or be in another format "
            "than its extension says. Copy or export it again."
        ) from None
