"""List the files that DATA stands for, and whose they are."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median_high
from typing import Any

from autotransfer.errors import InputError
from autotransfer.reading.readers import base as formats
from autotransfer.reading.settings import ReadingOptions
from autotransfer.reading.sources import patterns, physionet
from autotransfer.reading.sources.entry import Entry, bids_entity, checked_readable
from autotransfer.reading.sources.folder_roles import SUBJECT_FOLDER, Roles, folder_roles
from autotransfer.reading.sources.folders import locate, names_in, walk
from autotransfer.reading.sources.sidecars import label_files
from autotransfer.wording import Notes, listed

NOT_SIGNALS = re.compile(
    r"[-_.](eve|events|channels)\.\w+$|^(readme|licen[cs]e|changes|notes|participants|subject-info|sha\d+sums|manifest|"
    r"predictions)\b.*\.(txt|csv|tsv|xlsx?|ods)$",
    re.I,
)
PARTS = (".eeg", ".vmrk", ".fdt", ".dat", ".md", ".pdf", ".png", ".py", ".yaml")
NO_LABELS = re.compile(r"^(readme|licen[cs]e|changes|dataset_desc)|_(channels|electrodes)\.tsv$|_i?eeg\.json$", re.I)
NOT_RAW_BIDS = ("derivatives", "sourcedata", "code", "stimuli")
FILE_COLUMNS = ("file", "filename", "file_name", "path")
# Text files that are this many times smaller than the files beside them may be notes.
SMALL_NOTES = 10


def list_entries(
    path: Path | str, reading: ReadingOptions, strict: bool, notes: Notes, progress: Callable[[int, int, str], None]
) -> list[Entry]:
    """The files to read. Unless `strict`, the pattern is one that a model remembers, and counts only if all fit it."""
    if isinstance(path, str):
        files = physionet.fetch(path, progress)
        return [Entry(file, f"{file.parent.name}/{file.name}", file.parent.name) for file in files]
    is_folder = path.is_dir() and not formats.is_folder_recording(path)
    manifest: Path | None = path
    if is_folder and not (reading.pattern and strict):
        manifest = locate(path, "manifest.csv") or locate(path, "manifest.xlsx")
    if manifest and manifest.is_file() and manifest.name.lower().endswith(formats.TABLE_ENDINGS):
        from autotransfer.reading.sources.manifests import manifest_entries
        from autotransfer.reading.tables import first_column

        if column := first_column(manifest, FILE_COLUMNS, reading.signal):
            return manifest_entries(manifest, column, reading.label_column, notes)
    root = path if is_folder else path.parent
    is_bids = is_folder and (root / "dataset_description.json").exists()
    files = _files_in(root, is_bids) if is_folder else [checked_readable(path)]
    fields = _fitting([file.relative_to(root).as_posix() for file in files], reading.pattern, strict, path, notes)
    names = _of_one_kind(root, list(fields), notes)
    is_told = is_bids or all("subject" in fields[name] for name in names)
    entries = [
        _with_fields(_entry(root, name, roles, is_bids), fields[name])
        for name, roles in zip(names, folder_roles(names, Notes() if is_told else notes), strict=True)
    ]
    sizes = [entry.path.stat().st_size if entry.path.is_file() else 0 for entry in entries]
    least = median_high(sizes) / SMALL_NOTES
    entries = [replace(entry, may_be_notes=size < least) for entry, size in zip(entries, sizes, strict=True)]
    if reading.label_column and (participants := participants_beside(root)):
        from autotransfer.reading.sources.manifests import with_participant_labels

        return with_participant_labels(entries, participants, reading.label_column, notes)
    return entries


def likely_group_column(path: Path) -> str | None:
    """The column of the folder's table of participants that most looks like a label a person."""
    participants = participants_beside(path)
    if participants is None:
        return None
    from autotransfer.reading.sources.manifests import group_column

    return group_column(participants)


def unread_beside(files: Sequence[Path]) -> list[str]:
    """The files beside the first few recordings that were not read, and may hold their labels."""
    read = set(files)
    folders = dict.fromkeys(file.parent for file in files[:3])
    beside = (folder / name for folder in folders for name in names_in(folder).values())
    return [
        path.name
        for path in beside
        if path not in read and path.is_file() and path.suffix.lower() not in PARTS and not NO_LABELS.search(path.name)
    ]


def _files_in(root: Path, is_bids: bool) -> list[Path]:
    files = []
    companions: set[Path] = set()
    for file in walk(root, NOT_RAW_BIDS if is_bids else (), formats.is_folder_recording):
        readers = formats.readers_for(file)
        is_recording = any(reader.rank < formats.ARRAYS for reader in readers)
        if readers and (is_recording or not is_bids) and not NOT_SIGNALS.search(file.name):
            files.append(file)
            companions.update(companion for reader in readers for companion in reader.companions(file))
            is_table = formats.ARRAYS <= (formats.rank_of(file) or 0) < formats.VAGUE_ENDINGS
            companions.update(label_files(file, is_table) if file.suffix.lower() != ".npy" else ())
    companions = {companion.absolute() for companion in companions}
    files = [file for file in files if file.absolute() not in companions]
    if not files:
        raise InputError(f"{root} holds no file of a kind that can be read: {', '.join(formats.known_endings())}.")
    return files


def _fitting(
    names: list[str], pattern: str | None, strict: bool, path: Path, notes: Notes
) -> dict[str, dict[str, Any]]:
    """The files that fit the pattern, each with the fields in its name."""
    matches = {name: patterns.match(pattern, name) if pattern else {} for name in names}
    # Files with vague endings mostly belong to a recording of another name.
    unmatched = [name for name in names if matches[name] is None and not _is_vague(name)]
    fields = {name: found for name, found in matches.items() if found is not None}
    if not strict and (unmatched or not fields):
        return {name: {} for name in names}
    if not fields:
        raise InputError(f"No file in {path} fits --pattern {pattern}. The names are {listed(names, 4)}.")
    for name in unmatched:
        notes.add("Not read, for not fitting --pattern", name)
    return fields


def _is_vague(name: str) -> bool:
    return formats.rank_of(Path(name)) == formats.VAGUE_ENDINGS


def _of_one_kind(root: Path, names: list[str], notes: Notes) -> list[str]:
    """The files of the lowest rank: beside recordings or arrays, tables are notes about them."""
    ranked: dict[int, list[str]] = defaultdict(list)
    for name in names:
        ranked[formats.rank_of(root / name) or 0].append(name)
    rank = min(ranked)
    if rank == formats.TEXT_TABLES and (others := ranked.keys() - {rank, formats.VAGUE_ENDINGS}):
        text, other = (sum((root / name).stat().st_size for name in ranked[own]) for own in (rank, min(others)))
        rank = min(others) if SMALL_NOTES * text < other else rank
    for other_rank in ranked.keys() - {rank, formats.VAGUE_ENDINGS}:
        for name in ranked[other_rank]:
            notes.add("Not read, for being of another kind than the rest; a manifest can mix kinds", name)
    return ranked[rank]


def _entry(root: Path, name: str, roles: Roles, is_bids: bool) -> Entry:
    file = root / name
    subject, session, condition = roles
    if re.match(r"sub-[^\W_]+_", file.name) and (is_bids or not name.startswith("sub-") or name == file.name):
        subject, session = bids_entity(file.name, "sub"), bids_entity(file.name, "ses")
        session = session or (roles.session if roles.subject != name.split("/")[0] else None)
    is_array = formats.rank_of(file) in (formats.ARRAYS, formats.SINGLE_ARRAYS)
    if subject is None and not (is_array and name == file.name) and SUBJECT_FOLDER.fullmatch(root.absolute().name):
        subject = root.absolute().name
    return Entry(file, name, subject, session, task=bids_entity(file.name, "task") or condition)


def _with_fields(entry: Entry, fields: dict[str, Any]) -> Entry:
    own = {name: value for name, value in fields.items() if name in patterns.FIELDS}
    columns = {name: value for name, value in fields.items() if name not in own}
    return replace(entry, **own, is_stated="subject" in own, columns=columns)


def participants_beside(path: Path) -> Path | None:
    """The table of participants in the folder, or in the BIDS root above it."""
    root = path if path.is_dir() else path.parent
    roots = [folder for folder in root.absolute().parents[:3] if (folder / "dataset_description.json").exists()]
    tables = (locate(folder, f"participants.{kind}") for folder in (root, *roots) for kind in ("tsv", "csv", "xlsx"))
    return next(filter(None, tables), None)
