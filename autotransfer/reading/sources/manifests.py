"""Tables about files and people: a manifest with a row a recording, and BIDS's list of participants."""

import os
import re
from dataclasses import replace
from pathlib import Path

from autotransfer.errors import InputError
from autotransfer.reading.events import NO_LABEL
from autotransfer.reading.sources.entry import Entry, bids_entity, checked_readable
from autotransfer.reading.sources.folders import locate
from autotransfer.reading.tables import SUBJECT_COLUMNS, column_name, first_column, read_table
from autotransfer.wording import Notes

MOST_GROUPS = 8
DEMOGRAPHICS = ("age", "sex", "gender", "hand", "handedness")


def manifest_entries(manifest: Path, column: str, label_column: str | None, notes: Notes) -> list[Entry]:
    """The files in the manifest's `column`. Their labels are in `label_column` if it has that, or else in `label`."""
    table = read_table(manifest, (column,))
    notes.extend(table.attrs["warnings"])
    whose = next((name for name in SUBJECT_COLUMNS if name in table), "subject")
    is_asked = column_name(label_column or "") in table
    labels = column_name(label_column or "") if is_asked else "label"
    titles = table.attrs["titles"]
    entries: dict[Path, tuple[int, Entry]] = {}
    for row, cells in zip(table.index, table.to_dict("records"), strict=True):
        for needed in (column, whose):
            if cells.get(needed) == "":
                raise InputError(f"{manifest}, row {row}: the {needed} is empty. Fill it in or remove the row.")
        for optional in ("session", labels):
            if cells.get(optional) == "" and (table[optional] != "").any():
                notes.add(f"The {optional} is empty in {manifest.name}", f"row {row}, {cells[column]}")
        path = locate(manifest.parent, os.path.expanduser(cells[column]))
        if path is None:
            raise InputError(
                f"{manifest}, row {row}: {cells[column]} does not exist. "
                "A relative path starts at the manifest's folder."
            )
        subject, session, label = (cells.get(key) or None for key in (whose, "session", labels))
        others = {titles[key]: cell for key, cell in cells.items() if key not in (column, whose, "session", labels)}
        name = path.relative_to(manifest.parent) if path.is_relative_to(manifest.parent) else path
        entry = Entry(checked_readable(path), name.as_posix(), subject, session, label, bids_entity(path.name, "task"))
        entry = replace(entry, is_stated=subject is not None, took_label_column=is_asked, columns=others)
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


def with_participant_labels(entries: list[Entry], participants: Path, label_column: str, notes: Notes) -> list[Entry]:
    """The entries with their subjects' values in `label_column` as labels, if the table has that column."""
    column = column_name(label_column)
    if first_column(participants, [column]) is None:
        return entries
    whose = first_column(participants, SUBJECT_COLUMNS[::-1]) or SUBJECT_COLUMNS[-1]
    table = read_table(participants, (whose, column))
    notes.extend(table.attrs["warnings"])
    labels: dict[str, str] = {}
    for row, subject, label in zip(table.index, table[whose], table[column], strict=True):
        if subject and label.lower() not in NO_LABEL and labels.setdefault(_key(subject), label) != label:
            raise InputError(f"{participants}, row {row}: {subject} is listed with two values of {column}. Keep one.")
    # A spreadsheet makes 007 into 7.
    unpadded = {key.lstrip("0"): label for key, label in labels.items()}
    labels = unpadded | labels if len(unpadded) == len(labels) else labels
    labelled = []
    for entry in entries:
        key = _key(entry.subject or entry.path.stem)
        label = labels.get(key) or labels.get(key.lstrip("0"))
        if label is None:
            notes.add(f"There is no {column} in {participants.name} for some subjects", entry.subject or entry.name)
        labelled.append(replace(entry, label=label, took_label_column=True))
    return labelled


class Participants:
    """What a table of participants says of each person, whichever way the files spell their names."""

    def __init__(self, path: Path, without: str | None) -> None:
        whose = first_column(path, SUBJECT_COLUMNS[::-1]) or first_column(path, ("id", "name")) or SUBJECT_COLUMNS[-1]
        table = read_table(path, (whose,))
        self.warnings = table.attrs["warnings"]
        kept = [name for name in table if name not in (whose, "session", column_name(without or ""))]
        self.titles = [table.attrs["titles"][name] for name in kept]
        rows: dict[str, list[str]] = {}
        for subject, cells in zip(table[whose], table[kept].to_numpy().tolist(), strict=True):
            # A person with a row a visit keeps what is the same in all.
            earlier = rows.setdefault(_key(subject), cells)
            rows[_key(subject)] = [cell if cell == old else "" for cell, old in zip(cells, earlier, strict=True)]
        numbered = {_number(key): cells for key, cells in rows.items()}
        self._rows, self._numbered = rows, numbered if len(numbered) == len(rows) else {}

    def of(self, subject: str) -> list[str] | None:
        """A person's cells under the `titles`, or None if they are not listed."""
        key = _key(subject)
        return self._rows.get(key) or self._numbered.get(_number(key))


def _number(key: str) -> str:
    """S007, subject7 and 7 are one person, but control7 and patient7 are two."""
    return re.sub(r"^(s|p|sub|subj|subject|participant)?[-_ ]?0*(?=\d+$)", "", key)


def group_column(participants: Path) -> str | None:
    """A column that puts the participants into a few groups. Those that every study has come last."""
    whose = first_column(participants, SUBJECT_COLUMNS[::-1])
    if whose is None:
        return None
    table = read_table(participants, (whose,))
    sizes = {column: table[column][~table[column].str.lower().isin(NO_LABEL)].nunique() for column in table}
    columns = [column for column, size in sizes.items() if 1 < size <= min(len(table) / 2, MOST_GROUPS)]
    return min(columns, key=lambda column: column in DEMOGRAPHICS, default=None)


def _key(subject: str) -> str:
    return re.sub("^sub-", "", subject.casefold())
