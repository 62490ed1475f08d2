"""Records of arrays and plain values as an .npz file: JSON for the structure, and the arrays that it names.

It does for trials and their outlines what pickle would, but reading a file runs no code.
"""

import dataclasses
import io
import json
import zipfile
import zlib
from collections import Counter, defaultdict
from datetime import date
from pkgutil import resolve_name
from typing import Any

import numpy as np

from autotransfer.wording import Notes

# Only plain records of these packages are rebuilt.
PACKAGES = ("autotransfer.reading.", "autotransfer.trials.", "autotransfer.wording:")
COLLECTIONS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}


def packed(record: Any) -> bytes:
    """The content of the file, compressed."""
    arrays: list[np.ndarray] = []
    structure, content = json.dumps(_encoded(record, arrays)), io.BytesIO()
    np.savez_compressed(content, np.frombuffer(structure.encode(), np.uint8), *arrays)
    return content.getvalue()


def unpacked(content: bytes) -> Any:
    """The record, or None if the file is damaged or its records have gained fields since."""
    try:
        with np.load(io.BytesIO(content)) as file:
            structure, *arrays = file.values()
        return _decoded(json.loads(structure.tobytes()), arrays)
    except (EOFError, zipfile.BadZipFile, zlib.error, ImportError, AttributeError, LookupError, TypeError, ValueError):
        return None


def _encoded(value: Any, arrays: list[np.ndarray]) -> Any:
    """A JSON scalar, or a list of the value's kind and its parts."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return ["objects", _encoded(value.tolist(), arrays)]
        arrays.append(value)
        return ["array", len(arrays) - 1]
    if isinstance(value, date):
        return str(value)
    if isinstance(value, dict):
        kind = "counts" if isinstance(value, Counter) else "dict"
        return [kind, *([_encoded(key, arrays), _encoded(item, arrays)] for key, item in value.items())]
    if type(value).__name__ in COLLECTIONS:
        return [type(value).__name__, *(_encoded(item, arrays) for item in value)]
    parts = value._asdict() if hasattr(value, "_asdict") else vars(value)
    return ["record", f"{type(value).__module__}:{type(value).__name__}", _encoded(dict(parts), arrays)]


def _decoded(value: Any, arrays: list[np.ndarray]) -> Any:
    match value:
        case ["array", index]:
            return arrays[index]
        case ["objects", items]:
            return np.array(_decoded(items, arrays), object)
        case ["dict" | "counts" as kind, *pairs]:
            content = {_decoded(key, arrays): _decoded(item, arrays) for key, item in pairs}
            return Counter(content) if kind == "counts" else content
        case ["record", str(name), parts]:
            return _record(name, _decoded(parts, arrays))
        case [kind, *items]:
            return COLLECTIONS[kind](_decoded(item, arrays) for item in items)
    return value


def _record(name: str, parts: dict[str, Any]) -> Any:
    kind = resolve_name(name) if name.startswith(PACKAGES) and "." not in name.partition(":")[2] else None
    if not isinstance(kind, type) or not f"{kind.__module__}:".startswith(PACKAGES):
        raise TypeError(name)
    if issubclass(kind, tuple):
        return kind(**parts)
    if kind is Notes:
        parts = {key: defaultdict(Counter, part) for key, part in parts.items()}
    elif not dataclasses.is_dataclass(kind) or not {each.name for each in dataclasses.fields(kind)} <= parts.keys():
        raise TypeError(name)
    record = object.__new__(kind)
    record.__dict__.update(parts)
    return record
