"""Reading options as the command line spells them. It imports nothing slow, for the sake of --help."""

from collections.abc import Mapping
from typing import Any

PAIRS = ("window", "band")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def data_flags(reading: Mapping[str, Any]) -> list[str]:
    """The command-line arguments that give this `reading`."""
    return [word for name, value in reading.items() for word in (flag(name), *_words(name, value))]


def _words(name: str, value: Any) -> list[str]:
    if value is True:
        return []
    if isinstance(value, Mapping):
        return [",".join(event if event == label else f"{event}={label}" for event, label in value.items())]
    items = value if isinstance(value, list | tuple) else [value]
    texts = [str(item).removesuffix(".0" * isinstance(item, float)) for item in items]
    return texts if name in PAIRS else [",".join(texts)]
