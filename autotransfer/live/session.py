"""Run a source through a decider until it ends, without ever falling far behind."""

import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence

from autotransfer.live.decisions import Decider, Decision
from autotransfer.live.stream import Gap, Notify, Source
from autotransfer.wording import counted

# Samples that have waited this many seconds are a backlog. Its windows are skipped, and that is said every so often.
LATE_SECONDS, REPEAT_SECONDS = 0.25, 5


class Session:
    """Counts the decisions that were made, and the windows that were skipped to keep up."""

    def __init__(self, source: Source, decider: Decider, notify: Notify) -> None:
        self.decided = self.skipped = 0
        self._source, self._decider, self._notify = source, decider, notify
        self._told, self._told_at = 0, -math.inf

    def decisions(self, chores: Sequence[Callable[[], None]] = ()) -> Iterator[tuple[Decision, float | None]]:
        """Each decision, with the seconds since its last sample if the source is paced. `chores` run between reads."""
        windows, is_behind = self._decider.windows, False
        for pieces in self._source.read(windows.picks):
            is_behind = is_behind or self._is_late()
            for piece in pieces:
                if isinstance(piece, Gap):
                    if is_behind:
                        self.skipped += windows.skip_to_newest()
                    yield from self._due(may_stop=False)
                windows.push(piece)
            if is_behind:
                self.skipped += windows.skip_to_newest()
            is_behind = yield from self._due(may_stop=True)
            self._tell_of_skipping()
            for chore in chores:
                chore()
        yield from self._due(may_stop=False)
        yield from ((decision, None) for _, decision in self._decider.finish())

    def _due(self, may_stop: bool) -> Generator[tuple[Decision, float | None], None, bool]:
        """Returns whether it stopped early, for being late."""
        for last, decision in self._decider.due():
            self.decided += 1
            yield decision, self._source.age(last) if self._source.paced else None
            if may_stop and self._is_late():
                return True
        self._decider.windows.tidy()
        return False

    def _is_late(self) -> bool:
        return self._source.paced and self._source.waited() > LATE_SECONDS

    def _tell_of_skipping(self) -> None:
        if self.skipped > self._told and time.monotonic() > self._told_at + REPEAT_SECONDS:
            self._notify(
                f"Fell behind the stream, and skipped {counted(self.skipped - self._told, 'window')} to reach the "
                "newest. If that goes on, raise --step."
            )
            self._told, self._told_at = self.skipped, time.monotonic()
