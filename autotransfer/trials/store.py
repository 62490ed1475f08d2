"""The trial store: a shard a person and the table beside them, on a disk or in object storage.

store.json        the format's version, the trials' form, the shards, and the checksums of the next two files
table.parquet     a row a trial, with its place in `_shard` and `_row`, and its checksum in `_crc32`
measures.npz      what the checks measured of each trial, so that a search reads no signal for them
shards/*.npy      float32 (trials, channels, samples)
"""

import hashlib
import io
import json
import os
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.trials.lazy import LazySignal, signal_digest
from autotransfer.trials.trials import OWN_COLUMNS, TARGET, SharedSignal, Trials

FORMAT = 1
MANIFEST, TABLE, MEASURES, SHARDS = "store.json", "table.parquet", "measures.npz", "shards"
KIND = "autotransfer trial store"
PLACE_COLUMNS = ("_shard", "_row", "_crc32")
DESCRIBED = ("sfreq", "ch_names", "recipe", "warnings", "shared_signal", "task", "outputs")
MEND = "Restore it from a copy, or run autotransfer prepare again, which rewrites what is damaged."


class DamagedStoreError(InputError):
    """A file of a store is missing, or is not what was written."""


class Location:
    """A store's folder on any of Arrow's file systems. `name` is what messages call it, without a password."""

    def __init__(self, address: str | os.PathLike[str]) -> None:
        from pyarrow import ArrowException, fs

        text = os.fspath(address)
        self.name = re.sub(r"(?<=://)[^/]*@|\?.*", "", text) if "://" in text else text.rstrip("/") or text
        if "://" not in text:
            self.system, self.root = fs.LocalFileSystem(), Path(text).expanduser().absolute().as_posix()
            return
        try:
            self.system, self.root = fs.FileSystem.from_uri(text)
        except (OSError, ArrowException, ValueError, ImportError) as error:
            cause = str(error).replace(text, self.name)
            raise InputError(
                f"{self.name} cannot be reached: {cause}. Check the URI (s3://, gs://, hdfs:// or file://) and the "
                "credentials."
            ) from None

    @property
    def folder(self) -> Path | None:
        """The path, if it is on a disk."""
        return Path(self.root) if self.system.type_name == "local" else None

    def path(self, file: str) -> str:
        return f"{self.root.rstrip('/')}/{file}"

    def sizes(self, folder: str = "") -> dict[str, int]:
        return {file: entry.size or 0 for file, entry in self.entries(folder).items()}

    def entries(self, folder: str = "") -> dict[str, Any]:
        """Arrow's description of all that a folder holds, by path within the store."""
        from pyarrow import fs

        found = self.system.get_file_info(fs.FileSelector(self.path(folder).rstrip("/"), allow_not_found=True))
        return {f"{folder}/{entry.base_name}".lstrip("/"): entry for entry in found}

    def read(self, file: str) -> bytes:
        with self.system.open_input_file(self.path(file)) as stream:
            return bytes(stream.read())

    def write(self, file: str, parts: Iterable[bytes | memoryview]) -> None:
        """Write the whole file or none of it. In object storage a file appears only once it is whole."""
        path = self.path(file)
        draft = f"{path}.{os.getpid()}.partial" if self.folder else path
        if self.folder:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
        try:
            with self.system.open_output_stream(draft, compression=None) as stream:
                for part in parts:
                    stream.write(part)
            if self.folder:
                os.replace(draft, path)
        except BaseException:
            with suppress(OSError):
                self.system.delete_file(draft)
            raise

    def manifest(self) -> dict[str, Any] | None:
        """The content of store.json, or None if this is no store."""
        try:
            content = json.loads(self.read(MANIFEST))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except ValueError:
            if SHARDS not in self.sizes():
                return None
            raise DamagedStoreError(f"{self.name}/{MANIFEST} is damaged. {MEND}") from None
        if not isinstance(content, dict) or content.get("kind") != KIND:
            return None
        if not isinstance(content.get("format"), int) or content["format"] > FORMAT:
            raise InputError(
                f"{self.name} has format {content.get('format')}, from a later version. Upgrade AutoTransfer."
            )
        return content

    def write_manifest(self, content: Mapping[str, Any]) -> None:
        self.write(MANIFEST, [json.dumps({"kind": KIND, "format": FORMAT, **content}, indent=1).encode()])


@dataclass(frozen=True)
class Shard:
    """One person's file. Its values start `offset` bytes in."""

    file: str
    trials: int
    offset: int


def write_shard(location: Location, file: str, X: np.ndarray) -> Shard:
    """Write trials as an .npy file."""
    X, header = np.ascontiguousarray(X, "<f4"), io.BytesIO()
    np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(X))
    location.write(file, [header.getvalue(), X.reshape(-1).view(np.uint8).data])
    return Shard(file, len(X), header.tell())


def checksums_of(X: np.ndarray) -> np.ndarray:
    """Each trial's CRC-32."""
    return np.array([zlib.crc32(np.ascontiguousarray(trial, "<f4").data) for trial in X], np.uint32)


@dataclass(eq=False)
class Shards:
    """Reads trials by their number in the joined shards. Each is checked the first time that a process reads it."""

    location: Location
    shards: Sequence[Shard]
    checksums: np.ndarray
    trial_shape: tuple[int, int]
    starts: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.starts = np.cumsum([0, *(shard.trials for shard in self.shards)])
        self._checked = np.zeros(len(self.checksums), bool)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.location, self.shards, self.checksums, self.trial_shape)

    def signal(self, **known: Any) -> LazySignal:
        return LazySignal(self, np.arange(len(self.checksums)), self.trial_shape, **known)

    def read(self, rows: np.ndarray) -> np.ndarray:
        wanted, back = np.unique(rows, return_inverse=True)
        X = np.empty((len(wanted), *self.trial_shape), np.float32)
        owners, firsts = np.unique(self.owners(wanted), return_index=True)
        for owner, first, end in zip(owners, firsts, [*firsts[1:], len(wanted)], strict=False):
            self._read_shard(owner, wanted[first:end], X[first:end])
        return X if np.array_equal(wanted, rows) else X[back]

    def owners(self, rows: np.ndarray) -> np.ndarray:
        """The index of each trial's shard."""
        return np.searchsorted(self.starts, rows, side="right") - 1

    def check_sizes(self) -> None:
        """Refuse a shard that is missing or cut short, without reading any."""
        trial_bytes = 4 * self.trial_shape[0] * self.trial_shape[1]
        found = self.location.system.get_file_info([self.location.path(shard.file) for shard in self.shards[:1]])
        sizes = self.location.sizes(SHARDS) if len(self.shards) > 1 else {self.shards[0].file: found[0].size}
        for shard in self.shards:
            if sizes.get(shard.file) != shard.offset + shard.trials * trial_bytes:
                raise self._damage(shard, "has the wrong size" if sizes.get(shard.file) is not None else "is missing")

    def _read_shard(self, owner: int, rows: np.ndarray, X: np.ndarray) -> None:
        shard, own = self.shards[owner], rows - self.starts[owner]
        ends = [*(np.flatnonzero(np.diff(rows) != 1) + 1).tolist(), len(rows)]
        try:
            with self.location.system.open_input_file(self.location.path(shard.file)) as stream:
                for start, end in zip([0, *ends], ends, strict=False):
                    stream.seek(shard.offset + int(own[start]) * X[0].nbytes)
                    if stream.readinto(X[start:end].reshape(-1).view(np.uint8).data) != X[start:end].nbytes:
                        raise self._damage(shard, "is cut short")
        except OSError as error:
            raise self._damage(
                shard, f"cannot be read ({os.strerror(error.errno) if error.errno else error})"
            ) from None
        for index in np.flatnonzero(~self._checked[rows]):
            if zlib.crc32(X[index].data) != self.checksums[rows[index]]:
                raise self._damage(shard, f"is damaged: its trial {own[index]} fails its checksum")
        self._checked[rows] = True

    def _damage(self, shard: Shard, what: str) -> DamagedStoreError:
        return DamagedStoreError(f"The shard {self.location.name}/{shard.file} {what}. {MEND}")


def commit(trials: Trials, measures: Mapping[str, np.ndarray], more: Mapping[str, Any]) -> None:
    """Make these trials, whose lazy signal is in a store's shards, that store's content.

    `measures` have a row for each trial of the shards. `more` goes into the manifest.
    """
    import pyarrow as pa
    from pyarrow import parquet

    X: Any = trials.X
    origin: Shards = X.origin
    owners = origin.owners(X.rows)
    files = pa.DictionaryArray.from_arrays(owners.astype(np.int32), [shard.file for shard in origin.shards])
    places = dict(zip(PLACE_COLUMNS, (files, X.rows - origin.starts[owners], origin.checksums[X.rows]), strict=True))
    table: dict[str, Any] = {}
    columns = []
    for role, name, values in _columns(trials):
        title = name
        while title in table or title in places:
            title += "_"
        table[title] = _arrow_column(values)
        columns.append({"column": title, "role": role, "name": name, "dtype": values.dtype.str})
    contents = {TABLE: io.BytesIO(), MEASURES: io.BytesIO()}
    parquet.write_table(pa.table(table | places), contents[TABLE])
    np.savez_compressed(contents[MEASURES], allow_pickle=False, **measures)
    manifest = {name: getattr(trials, name) for name in DESCRIBED} | {
        "shape": X.shape,
        "target_dimensions": None if trials.y is None else trials.y.ndim,
        "signal_sha256": signal_digest(X),
        "sha256": {file: hashlib.sha256(content.getbuffer()).hexdigest() for file, content in contents.items()},
        "columns": columns,
        **more,
        "shards": [asdict(shard) for shard in origin.shards],
    }
    for file, content in contents.items():
        origin.location.write(file, [content.getvalue()])
    origin.location.write_manifest(manifest)


def open_store(location: Location) -> Trials:
    """The store's trials. Only the table is read."""
    from pyarrow import BufferReader, parquet

    manifest = location.manifest()
    if manifest is None:
        raise InputError(f"{location.name} holds no trial store. Make one with: autotransfer prepare DATA --out STORE")
    if "shards" not in manifest:
        raise InputError(f"The store {location.name} is unfinished. Run its autotransfer prepare again, which resumes.")
    with _as_damage(location):
        table = parquet.ParquetFile(BufferReader(_verified(location, TABLE, manifest["sha256"][TABLE]))).read()
        shards = [Shard(**shard) for shard in manifest["shards"]]
        checksums = np.zeros(sum(shard.trials for shard in shards), np.uint32)
        origin = Shards(location, shards, checksums, (manifest["shape"][1], manifest["shape"][2]))
        start = {shard.file: start for shard, start in zip(shards, origin.starts.tolist(), strict=False)}
        rows = np.array([start[file] for file in table["_shard"].to_pylist()]) + table["_row"].to_numpy()
        checksums[rows] = table["_crc32"].to_numpy()
        found: dict[str, dict[str, np.ndarray]] = {"target": {}, "own": {}, "further": {}}
        for column in manifest["columns"]:
            found[column["role"]][column["name"]] = np.array(table[column["column"]].to_pylist(), column["dtype"])
        targets = list(found["target"].values())
        y = np.column_stack(targets) if manifest["target_dimensions"] == 2 else next(iter(targets), None)
        described = {name: manifest[name] for name in DESCRIBED}
        described = {name: tuple(value) if isinstance(value, list) else value for name, value in described.items()}
        described["shared_signal"] = tuple(
            SharedSignal(tuple(files), tuple(people), seconds) for files, people, seconds in manifest["shared_signal"]
        )
        measures = _Measures(location, manifest["sha256"][MEASURES])
        X: Any = LazySignal(origin, rows, origin.trial_shape, measures, manifest["signal_sha256"])
    origin.check_sizes()
    return Trials(X, y, source=location.name, columns=found["further"], **found["own"], **described)  # type: ignore[arg-type]


@dataclass
class _Measures:
    """Loads measures.npz once a process."""

    location: Location
    sha256: str
    _loaded: dict[str, np.ndarray] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.location, self.sha256)

    def __call__(self) -> dict[str, np.ndarray]:
        if self._loaded is None:
            with np.load(io.BytesIO(_verified(self.location, MEASURES, self.sha256))) as arrays:
                self._loaded = dict(arrays)
        return self._loaded


def _columns(trials: Trials) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each column's role, name and values."""
    if trials.y is not None:
        names = (TARGET,) if trials.y.ndim == 1 else trials.output_names
        for name, values in zip(names, trials.y.reshape(len(trials), -1).T, strict=True):
            yield "target", name, values
    for name in (*OWN_COLUMNS, "amplitude"):
        if getattr(trials, name) is not None:
            yield "own", name, getattr(trials, name)
    for name, values in trials.columns.items():
        yield "further", name, values


def _arrow_column(values: np.ndarray) -> Any:
    """A column that mixes kinds of value becomes text."""
    import pyarrow as pa

    try:
        return pa.array(values, from_pandas=values.dtype == object)
    except pa.ArrowException:
        return pa.array([None if value is None else str(value) for value in values.tolist()])


def _verified(location: Location, file: str, sha256: str) -> bytes:
    try:
        content = location.read(file)
    except FileNotFoundError:
        raise DamagedStoreError(f"{location.name}/{file} is missing. {MEND}") from None
    if hashlib.sha256(content).hexdigest() != sha256:
        raise DamagedStoreError(f"{location.name}/{file} fails its checksum. {MEND}")
    return content


@contextmanager
def _as_damage(location: Location) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError):
        raise DamagedStoreError(f"{location.name}/{MANIFEST} is damaged. {MEND}") from None
