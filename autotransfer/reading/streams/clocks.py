"""Bring a marker's time stamp onto the signal's clock."""

from collections.abc import Iterator

import numpy as np

from autotransfer.reading.streams.markers import DATE

# In seconds: how far the stamps of streams on one clock may lie apart, and how steady a channel that is a clock runs.
SAME_CLOCK, STEADY = 60, 0.01


def two_clocks(signal: str, signal_stamp: float, markers: str, marker_stamp: float) -> str:
    """The clause that says why the stream `markers` cannot be placed in the stream `signal`."""
    return (
        f"the signal and the markers are on different clocks: {signal} is stamped with {_clock(signal_stamp)}, and "
        f"{markers} with {_clock(marker_stamp)}. Nothing tells exactly how far apart those are. Have both programs "
        "stamp with LSL's clock (local_clock; in muse-lsl, --lsltime)"
    )


def _clock(stamp: float) -> str:
    return "Unix time" if DATE < stamp < 10 * DATE else f"a clock that reads {stamp:.0f} s"


def overlap(stamps: np.ndarray, signal: np.ndarray) -> bool:
    """Whether any of the `stamps` lies in or near the time that the `signal`'s stamps cover."""
    return bool(((stamps > signal.min() - SAME_CLOCK) & (stamps < signal.max() + SAME_CLOCK)).any())


def second_clocks(values: np.ndarray, stamps: np.ndarray) -> Iterator[float]:
    """For each channel of (samples, channels) that is itself a clock, the seconds by which it is ahead of `stamps`."""
    if values.dtype.kind != "f" or len(stamps) < 3 or np.ptp(stamps) < 1:
        return
    for column in values.T:
        ahead = column - stamps
        if np.quantile(np.abs(ahead - np.median(ahead)), 0.75) < STEADY:
            yield float(np.median(ahead))
