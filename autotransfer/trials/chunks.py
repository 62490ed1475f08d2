"""Split trials into pieces that fit in memory, and reuse that memory from one piece to the next."""

import torch

CHUNK_VALUES = 2**20


def chunk_trials(shape: tuple[int, ...]) -> int:
    """How many trials to process at once where memory, not statistics, sets the batch."""
    return max(1, min(512, CHUNK_VALUES // (shape[1] * shape[2])))


def keep_freed_memory() -> None:
    """Make glibc reuse the memory of one step for the next.

    Once it has freed a block of nearly 32 MB, it keeps smaller ones for reuse (mallopt(3), M_MMAP_THRESHOLD). Until
    then it may return them to the system after every step, and the page faults take up to a third of the next.
    """
    torch.empty(2**25 - 2**16, dtype=torch.uint8)
