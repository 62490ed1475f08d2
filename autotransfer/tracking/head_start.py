"""Start the follower before the search needs it, so that its imports overlap with the command's own.

This module imports nothing slow.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from autotransfer.processes import Guarded
from autotransfer.request import Services
from autotransfer.tracking.children import start_child
from autotransfer.tracking.mirror_files import missing_databases

# The time that an interrupted search's follower gets to mark its MLflow run as ended.
GRACE_SECONDS = 4

_waiting: ContextVar[Guarded | None] = ContextVar("waiting_follower", default=None)


@contextmanager
def follower_head_start(out: Path, services: Services) -> Iterator[None]:
    """Keep a follower ready for the first `mirrored` inside the block. It writes nothing to `out` before then."""
    with take_follower(out, services) as follower:
        token = _waiting.set(follower)
        try:
            yield
        finally:
            _waiting.reset(token)


def take_follower(out: Path, services: Services) -> Guarded:
    """The follower that was given a head start, or else a new one."""
    follower = _waiting.get()
    _waiting.set(None)
    if follower is None:
        follower = start_child("autotransfer.tracking.follower", piped=True, grace=GRACE_SECONDS)
        follower.send(missing_databases(out, services))
    return follower
