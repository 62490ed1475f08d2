"""How much memory a command may use: what `--memory` says, or else what the machine or its container has."""

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

import psutil

from autotransfer.errors import InputError
from autotransfer.switches import environment

# A variable, so that the processes which a command starts have its budget too.
MEMORY_VARIABLE = "AUTOTRANSFER_MEMORY"
ARROW_POOL = "ARROW_DEFAULT_MEMORY_POOL"
CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")
# What Python, torch and the other libraries take before any trial is read.
LIBRARY_BYTES = 10**9
SIZE = re.compile(r"(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?)b?|b?)", re.IGNORECASE)

_only_reading = ContextVar("only_reading", default=False)


def parse_size(size: str | float) -> int:
    """The bytes of a size such as `3GB`, `512MiB` or `32G`. A unit without its B is binary, as for Slurm and Docker."""
    text = size.strip() if isinstance(size, str) else f"{size:f}"
    match = SIZE.fullmatch(text)
    if not match or (not match[2] and float(match[1]) < 2**20):
        raise InputError(f"--memory takes a size with its unit, such as 3GB or 512MB, not '{size}'.")
    if not match[2]:
        return int(float(match[1]))
    base = 1000 if text[-1] in "bB" and not match[3] else 1024
    return int(float(match[1]) * base ** (1 + "kmgt".index(match[2].lower())))


def size_text(size: float) -> str:
    """A number of bytes as messages give it."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def memory_budget() -> int:
    """The bytes that this command may use."""
    asked = os.environ.get(MEMORY_VARIABLE)
    return min(parse_size(asked), machine_memory()) if asked else machine_memory()


def room_for_trials() -> int:
    """The bytes of trials that may be held at once. Joining or aligning them needs room for a copy."""
    budget = memory_budget()
    return int(max(0.4 * (budget - LIBRARY_BYTES), budget / (4 if _only_reading.get() else 16)))


@contextmanager
def only_reading() -> Iterator[None]:
    """Inside the block nothing is fitted, so a small budget has more room for trials."""
    token = _only_reading.set(True)
    try:
        yield
    finally:
        _only_reading.reset(token)


def memory_limited(size: str | float | None) -> AbstractContextManager[None]:
    """Make `size` the budget of this process and of those that it starts. None leaves the budget as it is."""
    budget = {} if size is None else {MEMORY_VARIABLE: f"{parse_size(size) / 1024:f}KiB"}
    # Arrow's own allocator reserves a gigabyte when it is imported, which counts against a ulimit.
    return environment(budget | {ARROW_POOL: os.environ.get(ARROW_POOL, "system")})


@cache
def machine_memory() -> int:
    """The machine's memory, or the least limit of the control groups that hold this process, as in a Slurm job."""
    sizes = [psutil.virtual_memory().total]
    with suppress(AttributeError):  # only Linux and FreeBSD have it
        sizes += [limit for limit in psutil.Process().rlimit(psutil.RLIMIT_DATA) if limit > 0]
    groups = [Path()]
    with suppress(OSError):
        groups += [Path(line.split(":", 2)[2].lstrip("/")) for line in OWN_CGROUPS.read_text().splitlines()]
    for group in {folder for own in groups for folder in (own, *own.parents)}:
        for limit in (CGROUPS / group / "memory.max", CGROUPS / "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                sizes.append(int(limit.read_text()))
    return min(sizes)
