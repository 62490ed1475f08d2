"""Find events by name, however a file spells them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from autotransfer.reading.recording import Event

NO_LABEL = {"", "nan", "n/a"}
# MNE's BAD and EDGE annotations, and the breaks that EEGLAB and BrainVision mark.
BAD = re.compile(r"bad|edge(?![a-z])|boundary$|new segment", re.I)


def code_name(name: object) -> str:
    """A code that a spreadsheet or MATLAB has made into 1.0 is still 1."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", str(name).strip())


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
