"""What a source of samples says about itself, and what it hands over."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

Notify = Callable[[str], None]
"""Takes a message for the user."""


@dataclass(frozen=True)
class Description:
    """The form of a stream. `name` is what messages call it, and a field that it does not declare is None."""

    name: str
    sfreq: float
    channels: int
    ch_names: tuple[str, ...] | None = None
    units: tuple[str, ...] | None = None
    kinds: tuple[str, ...] | None = None
    bad_channels: tuple[str, ...] = ()


class Gap(NamedTuple):
    """Samples that will never come. A gap of none is a break, which no window may straddle."""

    samples: int
    cause: str


class Marker(NamedTuple):
    """An event, `onset` seconds after the stream's first sample. `item` is its stimulus, if its name is not."""

    name: str
    onset: float
    item: str | None = None


Piece = np.ndarray | Gap | Marker
"""An array holds the next samples, as (channels, samples)."""


class Source(Protocol):
    description: Description
    paced: bool
    """Whether samples come in real time, so that decoding can fall behind."""
    trouble: str | None
    """Why no samples come, if none do."""

    def read(self, picks: list[int]) -> Iterator[Sequence[Piece]]:
        """Yield all that has arrived, of the channels `picks`. A paced source yields often, also with nothing."""

    def waited(self) -> float:
        """How many seconds the oldest samples of the last yield have been waiting."""

    def age(self, sample: int) -> float:
        """How many seconds ago a recent sample was taken."""
