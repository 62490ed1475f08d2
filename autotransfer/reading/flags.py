"""Reading options as the command line spells them. It imports nothing slow, for the sake of --help.

In a list of names, as in `T1=left,T2=right`, a backslash makes a comma or an equals sign part of a name.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

PAIRS = ("window", "band", "baseline")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def data_flags(reading: Mapping[str, Any]) -> list[str]:
    """The command-line arguments that give this `reading`."""
    flags = {name: value for name, value in reading.items() if name != "limit"}  # which has no flag
    return [word for name, value in flags.items() for word in (flag(name), *_words(name, value))]


def _words(name: str, value: Any) -> list[str]:
    if value is True:
        return []
    if isinstance(value, Mapping):
        return [",".join(_pair(str(event), str(label)) for event, label in value.items())]
    if not isinstance(value, list | tuple):
        return [_text(value)]
    return list(map(_text, value)) if name in PAIRS else [",".join(escape(_text(item)) for item in value)]


def _pair(event: str, label: str) -> str:
    return escape(event) if event == label else f"{escape(event)}={escape(label)}"


def _text(value: Any) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def split_items(text: str) -> list[str]:
    """The items of a list, still escaped."""
    return [item for item in re.split(r"(?<!\\),", text) if item.strip()]


def split_pair(item: str) -> tuple[str, str]:
    """The name and class of `NAME=CLASS`. Without a class, the name is both."""
    sides = re.split(r"(?<!\\)=", item, maxsplit=1)
    return unescape(sides[0]), unescape(sides[-1])


def escape(name: str) -> str:
    return re.sub("([,=])", r"\\\1", name)


def unescape(name: str) -> str:
    return re.sub(r"\\([,=])", r"\1", name)


def escape_known(text: str, names: Iterable[str]) -> str:
    """The list with each of `names` escaped where it was typed as it is."""
    for name in sorted({name for name in names if escape(name) != name}, key=len, reverse=True):
        typed = r"\s*,\s*".join(re.escape(piece.strip()) for piece in name.split(","))
        literal = escape(name).replace("\\", "\\\\")
        text = re.sub(rf"(^|(?<!\\),)\s*{typed}\s*(?=$|[,=])", rf"\g<1>{literal}", text, flags=re.I)
    return text
