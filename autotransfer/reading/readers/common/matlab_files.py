"""The variables of a MATLAB file of any version, read once however many readers look at them."""

import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.limits import check_memory
from autotransfer.reading.readers.base import DataFile
from autotransfer.reading.readers.common.matrices import TOO_LARGE


@dataclass(frozen=True)
class Workspace:
    variables: dict[str, Any]
    """Structs are dicts, cells are lists, and axes of length 1 are gone."""
    shapes: dict[str, tuple[int, ...]]
    """As the file declares them."""


def look_into(file: DataFile) -> Workspace:
    """The file's variables, kept for the next reader."""
    return _load(file.path, file.name, file.path.stat().st_mtime_ns)


def take_from(file: DataFile) -> Workspace:
    """The file's variables, for the reader that reads them. They are not kept any longer."""
    workspace = look_into(file)
    _load.cache_clear()
    return workspace


def unpadded(value: Any) -> Any:
    """Text without the spaces with which MATLAB pads the rows of a character matrix."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return np.char.strip(value)
    return [item.strip() if isinstance(item, str) else item for item in value] if isinstance(value, list) else value


@lru_cache(1)
def _load(path: Path, name: str, _changed: int) -> Workspace:
    from pymatreader import read_mat

    try:
        shapes = _declared_shapes(path)
        check_memory(8 * sum(map(math.prod, shapes.values())), f"The variables of {name}", TOO_LARGE)
        variables = {key: value for key, value in read_mat(path).items() if not key.startswith(("__", "#"))}
    except (InputError, PermissionError):
        raise
    except Exception as error:  # the parsers raise whatever the damage leads them to
        raise InputError(f"{name} is truncated, damaged or not a MATLAB file ({error}). Save it again.") from None
    return Workspace(variables, shapes)


def _declared_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    import h5py
    from scipy.io import whosmat

    if not h5py.is_hdf5(path):
        return {key: shape for key, shape, _ in whosmat(path)}
    shapes = {}
    with h5py.File(path) as file:
        file.visititems(lambda key, item: shapes.update({key: item.shape[::-1]} if hasattr(item, "shape") else {}))
    return shapes
