"""What DATA stands for: the files to read, whose they are, and the options that a dataset YAML file gives."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from autotransfer.data import patterns, physionet
from autotransfer.data.folders import locate, walk
from autotransfer.data.notes import Notes
from autotransfer.data.settings import Reading
from autotransfer.data.wording import listed
from autotransfer.data.yaml_files import read_yaml
from autotransfer.errors import InputError

RECORDINGS = (".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".vhdr", ".set")
ARRAYS = (".npz", ".mat")
TABLES = (".csv", ".tsv", ".txt")
COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
NOT_SIGNALS = re.compile(
    r"[-_](eve|ica|cov|ave|fwd|inv|trans|annot|proj|src|bem)\.fif|_split-(?!0*1_)\d+_|[-_.](eve|events|channels)\.\w+$|"
    r"^(readme|licen[cs]e|changes|notes|participants|subject-info|sha\d+sums|manifest|predictions)\b.*\.(txt|csv|tsv)$",
    re.I,
)
FIF_PART = re.compile(r"-\d+\.fif$")
SUBJECT_FOLDER = re.compile(r"(s|sub|subj|subject|p|participant)?[-_ ]?\d{1,3}", re.I)
NOT_RAW_BIDS = ("derivatives", "sourcedata", "code", "stimuli")
PATH_KEYS = ("data", "path", "root")
FILE_COLUMNS = ("file", "filename", "file_name", "path")


@dataclass(frozen=True)
class Entry:
    path: Path
    name: str
    """What messages and the predictions call it."""
    subject: str | None = None
    session: str | None = None
    label: str | None = None
    is_stated: bool = False
    """The user named the subject, so it overrides one inside the file."""


@dataclass(frozen=True)
class Source:
    path: Path | str
    """A string for a public data set."""
    options: dict[str, Any] = field(default_factory=dict)


def resolve(source: str | os.PathLike[str]) -> Source:
    text = os.fspath(source)
    if text.startswith(physionet.PREFIX):
        return Source(text, physionet.READING)
    path = Path(text).expanduser()
    if not text or not os.path.exists(path):
        raise InputError(f"{text or 'DATA'} does not exist. Check the path.")
    if path.is_dir() or path.suffix.lower() not in (".yaml", ".yml"):
        return Source(path)
    content = read_yaml(path, as_text=True)
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold keys and values, starting with 'data: FOLDER'.")
    options = {key.lower().replace("-", "_"): value for key, value in content.items() if value is not None}
    targets = [options.pop(key) for key in PATH_KEYS if key in options] or ["."]
    Reading.parse(options, str(path))
    if len(targets) > 1 or not isinstance(targets[0], str):
        raise InputError(f"{path}: 'data' takes one path. List several files in a manifest CSV.")
    if targets[0].startswith(physionet.PREFIX):
        return Source(targets[0], physionet.READING | options)
    target = os.path.expanduser(os.path.expandvars(targets[0]))
    found = locate(path.parent, target)
    if found is None:
        unset = re.search(r"\$\{?(\w+)", target)
        way_out = f"Set the variable {unset[1]}." if unset else "A relative path starts at the YAML file's folder."
        raise InputError(f"{path}: its data, {target}, does not exist. {way_out}")
    return Source(found, options)


def list_entries(
    source: Source, pattern: str | None, strict: bool, notes: Notes, progress: Callable[[int, int, str], None]
) -> list[Entry]:
    """Unless `strict`, the pattern is one that a model remembers, and counts only if every file fits it."""
    path = source.path
    if isinstance(path, str):
        files = physionet.fetch(path, progress)
        return [Entry(file, f"{file.parent.name}/{file.name}", file.parent.name) for file in files]
    manifest = locate(path, "manifest.csv") if path.is_dir() and not (pattern and strict) else path
    if manifest and manifest.is_file() and manifest.name.lower().endswith(TABLES):
        from autotransfer.data.tables import first_column

        column = first_column(manifest, FILE_COLUMNS)
        if column:
            return _manifest_entries(manifest, column, notes)
    entries = _folder_entries(path) if path.is_dir() else [_entry(_readable(path), path.parent, is_bids=False)]
    fields: list[Any] = [patterns.match(pattern, entry.name) for entry in entries] if pattern else []
    if pattern and (strict or None not in fields):
        unmatched = [entry.name for entry, found in zip(entries, fields, strict=True) if found is None]
        if len(unmatched) == len(entries):
            raise InputError(f"No file in {path} fits --pattern {pattern}. The names are {listed(unmatched, 4)}.")
        for name in unmatched:
            notes.add("Not read, for not fitting --pattern", name)
        entries = [
            Entry(**vars(entry) | found | {"is_stated": "subject" in found})
            for entry, found in zip(entries, fields, strict=True)
            if found is not None
        ]
    # Beside recordings or arrays, tables are notes about them.
    kind = next(kind for kind in (RECORDINGS, ARRAYS, TABLES) if any(_is(entry.path, kind) for entry in entries))
    for entry in entries:
        if not _is(entry.path, kind):
            notes.add("Not read, for being of another kind than the rest; a manifest can mix kinds", entry.name)
    return [entry for entry in entries if _is(entry.path, kind)]


def _is(path: Path, endings: tuple[str, ...]) -> bool:
    return path.name.lower().endswith(endings)


def _readable(path: Path) -> Path:
    if path.suffix.lower() in COMPANIONS:
        raise InputError(f"{path} is part of a recording. Name its {COMPANIONS[path.suffix.lower()]} file.")
    if not _is(path, RECORDINGS + ARRAYS + TABLES) or not path.is_file():
        hint = " Save a workbook as CSV." * path.suffix.lower().startswith((".xls", ".ods"))
        raise InputError(f"{path} is not of a kind that can be read: {', '.join(RECORDINGS + ARRAYS + TABLES)}.{hint}")
    return path


def _folder_entries(root: Path) -> list[Entry]:
    is_bids = (root / "dataset_description.json").exists()
    kinds = RECORDINGS if is_bids else RECORDINGS + ARRAYS + TABLES
    files = [file for file in walk(root, NOT_RAW_BIDS * is_bids) if _is(file, kinds)]
    # MNE follows a large FIF file into raw-1.fif by itself.
    known = set(files)
    later = {
        file
        for file in files
        if (first := FIF_PART.sub(".fif", file.name)) != file.name and file.with_name(first) in known
    }
    files = [file for file in files if file not in later and not NOT_SIGNALS.search(file.name)]
    if not files:
        raise InputError(f"{root} holds no file of a kind that can be read: {', '.join(kinds)}.")
    return [_entry(file, root, is_bids) for file in files]


def _entry(file: Path, root: Path, is_bids: bool) -> Entry:
    relative = file.relative_to(root)
    subject, session, *_ = (*relative.parts[:-1], None, None)
    if re.match(r"sub-[^\W_]+_", file.name) and (is_bids or subject is None or not subject.startswith("sub-")):
        from mne_bids import get_entities_from_fname

        entities = get_entities_from_fname(file.name, on_error="ignore", verbose="error")
        subject, session = entities["subject"], entities["session"]
    if subject is None and not _is(file, ARRAYS) and SUBJECT_FOLDER.fullmatch(root.absolute().name):
        subject = root.absolute().name
    return Entry(file, relative.as_posix(), subject, session)


def _manifest_entries(manifest: Path, column: str, notes: Notes) -> list[Entry]:
    from autotransfer.data.tables import SUBJECT_COLUMNS, read_table

    table = read_table(manifest, (column,))
    for warning in table.attrs["warnings"]:
        notes.add(warning)
    whose = next((name for name in SUBJECT_COLUMNS if name in table), "subject")
    entries: dict[Path, tuple[int, Entry]] = {}
    for row, cells in zip(table.index, table.to_dict("records"), strict=True):
        for needed in (column, whose):
            if cells.get(needed) == "":
                raise InputError(f"{manifest}, row {row}: the {needed} is empty. Fill it in or remove the row.")
        path = locate(manifest.parent, os.path.expanduser(cells[column]))
        if path is None:
            raise InputError(
                f"{manifest}, row {row}: {cells[column]} does not exist. "
                "A relative path starts at the manifest's folder."
            )
        subject, session, label = (cells.get(key) or None for key in (whose, "session", "label"))
        name = path.relative_to(manifest.parent) if path.is_relative_to(manifest.parent) else path
        entry = Entry(_readable(path), name.as_posix(), subject, session, label, is_stated=subject is not None)
        first_row, first = entries.setdefault(path.resolve(), (row, entry))
        if first is not entry:
            raise InputError(
                f"{manifest} lists the same recording twice: {first.name} for subject {first.subject} "
                f"(row {first_row}) and {entry.name} for subject {subject} (row {row}). "
                "A duplicate leaks across folds; remove one row."
            )
    if not entries:
        raise InputError(f"{manifest} lists no files. Add a row a recording.")
    return [entry for _, entry in entries.values()]
