"""Keep training repeatable: its random numbers, and its algorithms on a GPU."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch


@contextmanager
def repeatable(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch for a block, and leave its random state and settings as they were."""
    with ExitStack() as stack:
        stack.enter_context(torch.random.fork_rng([device] if device.type == "cuda" else []))
        if device.type != "cpu":
            stack.enter_context(deterministic_algorithms())
        torch.manual_seed(seed)
        yield


@contextmanager
def deterministic_algorithms() -> Iterator[None]:
    """Ask torch for GPU kernels that give the same result every time. An operation that has none warns."""
    # cuBLAS reads this on its first use in a process.
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    enabled, benchmark = torch.are_deterministic_algorithms_enabled(), torch.backends.cudnn.benchmark
    warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
    torch.use_deterministic_algorithms(True, warn_only=warn_only or not enabled)
    torch.backends.cudnn.benchmark = False
    try:
        yield
    finally:
        torch.use_deterministic_algorithms(enabled, warn_only=warn_only)
        torch.backends.cudnn.benchmark = benchmark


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
