"""What a reader hands over: a continuous recording with its events, or trials that are already cut."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from autotransfer.data.trials import Trials


@dataclass(frozen=True)
class Event:
    onset: float
    """Seconds from the recording's first sample."""
    duration: float
    names: tuple[str, ...]
    """Its name, then others that it answers to, such as its code."""
    is_state: bool = False
    """A state is a label that holds for the whole duration and is cut into windows. A cue starts one trial."""


@dataclass(frozen=True)
class Recording:
    sfreq: float
    samples: int
    ch_names: tuple[str, ...]
    kinds: tuple[str, ...]
    """MNE's channel types."""
    load: Callable[[list[int]], np.ndarray]
    """The given channels as (channels, samples), read when asked for."""
    events: list[list[Event]] = field(default_factory=list)
    """One list a source of events. Where two sources know a name, the earlier counts."""
    bad_spans: list[tuple[float, float]] = field(default_factory=list)
    bad_channels: tuple[str, ...] = ()
    subject: str | None = None
    session: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Block:
    """Trials as a file or a caller gave them. The other fields are known only for MNE's Epochs."""

    trials: Trials
    start: float | None = None
    """Seconds from a trial's event to its first sample."""
    kinds: tuple[str, ...] | None = None
    bad_channels: tuple[str, ...] = ()
    codes: dict[str, int] = field(default_factory=dict)
    passband: tuple[float, float] = (0, np.inf)


@dataclass(frozen=True)
class Part:
    """One file's trials, preprocessed and waiting to be joined with the others."""

    trials: Trials
    unusable: frozenset[int] = frozenset()
    """The channels that are flat or marked bad."""
