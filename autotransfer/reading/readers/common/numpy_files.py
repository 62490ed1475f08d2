"""Read one array in NumPy's format, after its header has been checked."""

import math
from typing import IO

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.limits import check_memory
from autotransfer.reading.readers.common.matrices import TOO_LARGE


def read_array(stream: IO[bytes], size: int, what: str) -> np.ndarray:
    """The array in a stream of `size` bytes. A pickle, or more than memory allows, is refused unread."""
    old = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InputError(
            f"{what} is a pickled object array, which is never loaded because it could run code. "
            "Save names with .astype(str), and signals as one array of numbers."
        )
    check_memory(math.prod(shape) * max(dtype.itemsize, 4), f"{what}, of shape {shape},", TOO_LARGE)
    if math.prod(shape) * dtype.itemsize > size:
        raise ValueError(f"it holds less than its shape {shape}")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)
