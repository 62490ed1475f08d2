"""What a running search tells whoever watches it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """`best` is the highest mean validation score of a config in this stage, on the folds it has had so far."""

    stage: str
    done: int
    failed: int
    planned: int
    best: float | None
    seconds_left: float | None


class Observer:
    """Ignores everything. The command line's subclass prints."""

    def say(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        pass

    def update(self, progress: Progress) -> None:
        pass
