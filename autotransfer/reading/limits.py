"""How much a file may ask for. Past these limits it is refused before it is read."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from autotransfer.errors import InputError

YAML_BYTES = 2**20
YAML_DEPTH = 32
YAML_VALUES = 100_000
TABLE_BYTES = 2**31
PIPE_BYTES = 2**27
FOLDER_DEPTH = 12
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory_bytes() -> int:
    sizes = [psutil.virtual_memory().total]
    for limit in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(limit).read_text()))
    return min(sizes)


def check_memory(needed: float, what: str, way_out: str) -> None:
    """One array may take half of the memory: preparing it needs room for a copy."""
    allowed = memory_bytes() / 2
    if needed > allowed:
        raise InputError(
            f"{what} would take {needed / 2**30:,.1f} GiB, and the limit is half of this machine's memory "
            f"({allowed / 2**30:,.1f} GiB). {way_out}"
        )
