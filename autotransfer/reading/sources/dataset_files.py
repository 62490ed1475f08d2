"""Resolve DATA to a path, and to the options that a dataset YAML file or a public set's name gives."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from autotransfer.errors import InputError
from autotransfer.reading.settings import ReadingOptions
from autotransfer.reading.sources import physionet
from autotransfer.reading.sources.folders import locate
from autotransfer.reading.yaml_files import read_yaml

PATH_KEYS = ("data", "path", "root")


@dataclass(frozen=True)
class Source:
    path: Path | str
    """A string for a public data set."""
    options: dict[str, Any] = field(default_factory=dict)


def resolve(source: str | os.PathLike[str]) -> Source:
    """The data that `source` names, and a dataset file's options as they were typed."""
    text = os.fspath(source)
    if text.startswith(physionet.PREFIX):
        return Source(text, physionet.READING)
    path = Path(text).expanduser()
    if not text or not os.path.exists(path):
        raise InputError(f"{text or 'DATA'} does not exist. Check the path.")
    if path.is_dir() or path.suffix.lower() not in (".yaml", ".yml"):
        return Source(path)
    content = read_yaml(path, as_text=True)
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold keys and values, starting with 'data: FOLDER'.")
    options = {key.lower().replace("-", "_"): value for key, value in content.items() if value is not None}
    targets = [options.pop(key) for key in PATH_KEYS if key in options] or ["."]
    ReadingOptions.parse({key: value for key, value in options.items() if key != "events"}, str(path))
    if len(targets) > 1 or not isinstance(targets[0], str):
        raise InputError(f"{path}: 'data' takes one path. List several files in a manifest CSV.")
    if targets[0].startswith(physionet.PREFIX):
        return Source(targets[0], physionet.READING | options)
    target = os.path.expanduser(os.path.expandvars(targets[0]))
    found = locate(path.parent, target)
    if found is None:
        unset = re.search(r"\$\{?(\w+)", target)
        way_out = f"Set the variable {unset[1]}." if unset else "A relative path starts at the YAML file's folder."
        raise InputError(f"{path}: its data, {target}, does not exist. {way_out}")
    return Source(found, options)
