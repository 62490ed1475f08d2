"""Random numbers for one part of training that leave those of the rest undisturbed."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch


class SeparateRandomness:
    """A stream of its own for the blocks that it wraps, derived from torch's current seed.

    A censor draws from one, so that its network gets the same dropout and noise as the uncensored twin.
    """

    def __init__(self, device: torch.device) -> None:
        self._devices = [device] if device.type == "cuda" else []
        self._state = torch.Generator().manual_seed((torch.initial_seed() + 1) % 2**63).get_state()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with torch.random.fork_rng(self._devices):
            torch.set_rng_state(self._state)
            yield
            self._state = torch.get_rng_state()
