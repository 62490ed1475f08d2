"""File-name patterns such as `Subject{subject}_{label}.edf`."""

import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches
from itertools import takewhile
from pathlib import PurePosixPath

from autotransfer.errors import InputError, nearest

FIELDS = ("subject", "session", "label")
MOST_WILDCARDS = 8
# Sleep-EDF runs the study, the person and the night together.
SLEEP_EDF = re.compile(r"S[CT]\d{4}[A-Z]0(-PSG)?")


def match(pattern: str, name: str) -> dict[str, str] | None:
    """The fields in `name`, a path with forward slashes. A pattern may leave out leading folders and the extension."""
    pattern, name = (unicodedata.normalize("NFC", text) for text in (pattern.replace("\\", "/"), name))
    pieces = re.split(r"(\{[^{}]*\}|\*+|\?)", pattern)
    if len(pieces) // 2 > MOST_WILDCARDS:
        raise InputError(f"--pattern {pattern} has more than {MOST_WILDCARDS} fields and wildcards, the limit.")
    expression = ""
    for index, piece in enumerate(pieces):
        field = piece[1:-1].lower()
        if index % 2 == 0:
            expression += re.escape(piece)
        elif piece[0] != "{":
            expression += "[^/]" if piece == "?" else "[^/]*?"
        elif not _is_field(field):
            raise InputError(f"--pattern {pattern}: there is no field {piece}. {nearest(field, FIELDS)}")
        else:
            expression += f"(?P={field})" if f"(?P<{field}>" in expression else f"(?P<{field}>[^/]+?)"
    found = re.fullmatch(rf"(?:.*/)?{expression}(?:\.[a-z]\w*)?(?:\.gz)?", name, re.I)
    return found.groupdict() if found else None


def _is_field(name: str) -> bool:
    """Any plain name becomes a column of the table, unless it looks like a slip for one of the `FIELDS`."""
    is_slip = get_close_matches(name, FIELDS, cutoff=0.8) or name in ("sub", "subj", "ses", "sess", "file", "onset")
    return name in FIELDS or (bool(re.fullmatch(r"[a-z]\w*", name, re.A)) and not is_slip)


def guess(names: Sequence[str]) -> str:
    """A pattern to suggest: the first number or word that varies between the names is the subject."""
    stems = [PurePosixPath(name).stem for name in names]
    if all(map(SLEEP_EDF.fullmatch, stems)):
        return "{subject}??0-PSG" if all(stem.endswith("PSG") for stem in stems) else "{subject}??0.*"
    prefix = re.sub(r"\d+$", "", _shared_start(stems))
    if not all(re.match(r"\d", stem[len(prefix) :]) for stem in stems):
        prefix = re.sub(r"[^\W_]+$", "", prefix)
    rests = [re.sub(r"^(\d+|[^\W_]+)", "", stem[len(prefix) :]) for stem in stems]
    shared = re.match(r"[\W_]+|\D*", _shared_start(rests))
    tail = (shared[0] if shared else "") + "*" if any(rests) else ""
    if tail == "*" and len(set(map(len, rests))) == 1 and len(rests[0]) <= MOST_WILDCARDS // 2:
        tail = "?" * len(rests[0])  # A01T and A01E
    prefix, tail = (re.sub(r"[{}]", "?", text) for text in (prefix, tail))
    return f"{prefix}{{subject}}{tail if tail != '*' else ''}"


def _shared_start(texts: Sequence[str]) -> str:
    return "".join(
        letters[0] for letters in takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    )
