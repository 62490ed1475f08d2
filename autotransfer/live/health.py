"""What is wrong with a window, and messages that say so once, not at every step."""

from collections.abc import Sequence

import numpy as np

from autotransfer.live.stream import Notify
from autotransfer.models.changes import FAR_SCALE
from autotransfer.trials.units import amplitudes
from autotransfer.wording import listed

GOOD = "good"
# A doubt that comes and goes is repeated no more often than this, in seconds of signal.
REPEAT_SECONDS = 30


def named(names: Sequence[str], chosen: np.ndarray) -> str:
    """The `chosen` channels, for a message."""
    return "every channel" if chosen.all() else listed(names[index] for index in np.flatnonzero(chosen).tolist())


def size_doubt(window: np.ndarray, amplitude: float | None) -> str | None:
    """Words for a window whose size is far from the `amplitude` of the training trials."""
    ratio = amplitudes(window[None])[0] / amplitude if amplitude else 1
    if 1 / FAR_SCALE < ratio < FAR_SCALE:
        return None
    return f"over {FAR_SCALE} times {'larger' if ratio > 1 else 'smaller'} than the training data"


class Health:
    """The signal's `state` in a few words, and a message when it changes."""

    def __init__(self, notify: Notify) -> None:
        self.state = "waiting for a whole window"
        self.faults = 0
        """How often the signal has been found broken."""
        self._notify = notify
        self._fault: str | None = None
        self._doubted_at = -np.inf

    def broken(self, seconds: float, fault: str, advice: str = "") -> None:
        """Note that there is no decision at `seconds`."""
        if fault != self._fault:
            self._notify(f"At {seconds:.2f} s: {fault}. No decision is made on that signal.{advice}")
        self.state = self._fault = fault
        self.faults += 1

    def usable(self, seconds: float, doubts: Sequence[str], changes: Sequence[str], advice: str) -> None:
        """Note that the window which ends at `seconds` gives a decision. Lasting `changes` have been announced."""
        if self._fault:
            self._notify(f"At {seconds:.2f} s: decoding goes on.")
        state = "; ".join([*doubts, *changes]) or GOOD
        if doubts and state != self.state and seconds >= self._doubted_at + REPEAT_SECONDS:
            self._notify(f"At {seconds:.2f} s the signal is {'; '.join(doubts)}.{advice}")
            self._doubted_at = seconds
        self.state, self._fault = state, None
