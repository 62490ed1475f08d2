"""What a running search tells whoever watches it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

Track = Callable[[Sequence[Any], str], Iterable[Any]]
"""Goes through some work under a title, and may show how far it is."""


@dataclass(frozen=True)
class Progress:
    """Stages overlap, so `stage` is the earliest of `stages` that has fits left."""

    stage: str
    done: int
    failed: int
    planned: int
    best: float | None
    """The highest mean validation score among the candidates that have been fitted on every fold."""
    seconds_left: float | None
    stages: tuple[str, ...] = ()
    """Those of this search, in order."""


class Observer:
    """Ignores everything. The command line's subclass prints."""

    def say(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        pass

    def update(self, progress: Progress) -> None:
        pass
