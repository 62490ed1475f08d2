"""Reading options as the command line spells them. It imports nothing slow, for the sake of --help."""

from collections.abc import Mapping
from typing import Any

from autotransfer.reading.name_lists import escape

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
