"""Lists of names in one flag, as in `T1=left,T2=right`. A backslash makes a comma or an equals sign part of a name."""

import re
from collections.abc import Iterable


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
