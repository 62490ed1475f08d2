"""Find events by name, however a file spells them."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.recording import Event, Recording
from autotransfer.wording import listed

# A marker that was sent two ways arrives this close together.
SAME_SECONDS = 0.05
# What the events of a table are called that has no column to name them.
UNNAMED = "event"
NO_LABEL = {"", "nan", "n/a"}
# The titles of the columns that name events, by precedence.
NAME_COLUMNS = ("trial_type", "label", "event", "class", "condition", "description", "type", "marker", "value", "code")
# MNE's BAD and EDGE annotations, and the breaks that EEGLAB and BrainVision mark.
BAD = re.compile(r"bad|edge(?![a-z])|boundary$|new segment", re.I)


def code_name(name: object) -> str:
    """A code that a spreadsheet or MATLAB has made into 1.0 or 1.0e+00 is still 1."""
    text = str(name).strip()
    if re.fullmatch(r"-?\d[.,]\d+[eE]\+0?\d", text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(number))  # as numpy.savetxt writes it
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)


def spellings(name: str) -> tuple[str, ...]:
    """BrainVision's `Stimulus/S  1` also answers to `S 1` and `1`, and MNE's `left/hand` to each tag."""
    tags = [tag for tag in name.split("/") if tag.strip()] if "/" in name else []
    code = re.fullmatch(r"(?:Stimulus/)?S\s*(\d+)" if tags else r"S\s+(\d+)", name)
    return (name, *tags, *([code[1]] if code else []))


def wanted_name(names: Iterable[str], wanted: Mapping[str, str]) -> str | None:
    """The key of `wanted` that one of `names` stands for. An exact spelling goes before a loose one."""
    for name in names:
        if name in wanted:
            return name
        for key in wanted:
            if _loose(key) == _loose(name):
                return key
    return None


def select(sources: list[list[Event]], wanted: Mapping[str, str]) -> dict[str, list[Event]]:
    """The events for each wanted name that occurs, from the first source that knows it."""
    selected: dict[str, list[Event]] = {}
    for events in sources:
        distinct = dict.fromkeys(event.names for event in events)
        # Where `a` and `A` both occur they are two events, and neither answers to the other's name.
        exact = {name for names in distinct for name in names if name in wanted}
        keys = {names: wanted_name(names, wanted) for names in distinct}
        found: dict[str, list[Event]] = {}
        for event in events:
            key = keys[event.names]
            if key is not None and (key in event.names or key not in exact):
                found.setdefault(key, []).append(event)
        selected = found | selected
    return selected


def ambiguities(recording: Recording, wanted: Mapping[str, str]) -> Iterator[str]:
    """Warn of a wanted code that two sources have at different times."""
    seen: dict[str, tuple[str, np.ndarray]] = {}
    for index, events in enumerate(recording.events):
        source = "".join(recording.event_sources[index : index + 1]) or f"its list of events number {index + 1}"
        for key, own in select([events], wanted).items():
            onsets = np.sort([event.onset for event in own])
            first, earlier = seen.setdefault(key, (source, onsets))
            if len(earlier) != len(onsets) or (np.abs(earlier - onsets) > SAME_SECONDS).any():
                yield (
                    f"The event '{key}' is at other times in {source} than in {first}, from which it was taken; "
                    "--label-column names a source"
                )


def meanings(found: Mapping[str, Iterable[tuple[str, ...]]]) -> dict[str, frozenset[str]]:
    """The names that each wanted number stands for in one file. `found` has the names of the events it selects."""
    named = {
        key: frozenset(
            names[0]
            for names in own
            if not names[0].lstrip("-").isdecimal() and not wanted_name(spellings(names[0]), {key: key})
        )
        for key, own in found.items()
        if key.isdecimal()
    }
    return {key: names for key, names in named.items() if names}


def check_meanings(files: Mapping[str, Mapping[str, frozenset[str]]], wanted: Mapping[str, str]) -> Iterator[str]:
    """Warn of a number that stands for other names in different files, and refuse it where that swaps classes."""
    first: dict[str, tuple[str, frozenset[str]]] = {}
    classes: dict[str, set[str]] = {}
    for own in files.values():
        for key, names in own.items():
            for name in names:
                classes.setdefault(_loose(name), set()).add(wanted[key])
    for file, own in files.items():
        for key, names in own.items():
            other, known = first.setdefault(key, (file, names))
            if set(map(_loose, names)) & set(map(_loose, known)):
                continue
            said = (
                f"The number {key} stands for {listed(sorted(known), 3)} in {other}, and for "
                f"{listed(sorted(names), 3)} in {file}."
            )
            if any(
                len(classes[_loose(name)]) > 1 or (name in wanted.values() and name != wanted[key])
                for name in names | known
            ):
                raise InputError(f"{said} Give --events the names in place of the numbers.")
            first[key] = (other, known | names)
            yield f"{said} Both got the class {wanted[key]}; --events takes names too."


def separated(cells: Iterable[str]) -> dict[str, list[str]]:
    """The events in each cell. `786:769` is two, and so is `left;beep` or `1,2` where those also occur alone."""
    distinct = set(cells)
    events = {}
    for cell in distinct:
        parts = [code_name(part) for part in re.split(r"\s*[:;|+,]\s*|(?<=\d)\s+(?=\d)", cell.strip("[]() ")) if part]
        are_codes = re.fullmatch(r"[1-9]\d*(\s*[:;|+ ]\s*[1-9]\d*)+|\[[\d,; ]+\]", cell)
        is_known = (
            len(parts) > 1 and (all if "," in cell else any)(part in distinct for part in parts) and "0" not in parts
        )
        events[cell] = parts if are_codes or (is_known and not re.search("[^\\d\\s]:", cell)) else [cell]
    return events


def near_misses(sources: list[list[Event]], wanted: Mapping[str, str]) -> list[str]:
    """The names of events that are not selected, though only letter case or a last full stop tells them from one."""
    chosen = {event.names for events in select(sources, wanted).values() for event in events}
    plain = {name.casefold().rstrip(".") for name in wanted}
    others = dict.fromkeys(event.names for events in sources for event in events if event.names not in chosen)
    return [names[0] for names in others if names[0].casefold().rstrip(".") in plain and not wanted.keys() & names]


def by_name(sources: list[list[Event]]) -> dict[str, list[Event]]:
    named: dict[str, list[Event]] = {}
    for events in sources:
        found: dict[str, list[Event]] = {}
        for event in events:
            found.setdefault(event.names[0], []).append(event)
        named = found | named
    return named


def named_by(events: list[Event], column: str | None) -> list[Event]:
    """The events under their values in one of their `columns`, where they have it. `stim` with 2 is also `stim/2`."""
    renamed = []
    for event in events if column else ():
        cells = (code_name(cell) for title, cell in event.columns.items() if _loose(title) == _loose(column))
        cell = next(cells, "")
        renamed.append(event if cell.lower() in NO_LABEL else replace(event, names=(cell, f"{event.names[0]}/{cell}")))
    return renamed or events


def run_starts(*columns: np.ndarray) -> np.ndarray:
    """The rows at which any of the columns takes a new value, starting with row 0."""
    changed = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return np.concatenate([[0], np.flatnonzero(changed) + 1])


def bad_spans(events: list[Event]) -> list[tuple[float, float]]:
    return [(event.onset, event.onset + event.duration) for event in events if BAD.match(event.names[0])]


def without_bad_spans(events: list[Event]) -> list[Event]:
    return [event for event in events if event.is_state or not BAD.match(event.names[0])]


@lru_cache(4096)
def _loose(name: str) -> str:
    return re.sub(r"[\s,]", "", unicodedata.normalize("NFKC", code_name(name))).casefold()
