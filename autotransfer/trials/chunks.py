"""Split trials into pieces that fit in memory, and reuse that memory from one piece to the next."""

import ctypes
import platform

import numpy as np

CHUNK_VALUES = 2**20
BLOCK_VALUES = 2**23
# Of mallopt(3).
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def chunk_trials(shape: tuple[int, ...]) -> int:
    """How many trials to process at once where memory, not statistics, sets the batch."""
    return max(1, min(512, CHUNK_VALUES // (shape[1] * shape[2])))


def person_blocks(subject: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
    """The rows in blocks of at most `BLOCK_VALUES`, each of whole people. A person who has more is split evenly."""
    limit = max(1, BLOCK_VALUES // (shape[1] * shape[2]))
    order = np.argsort(subject, kind="stable")
    ends = [*(np.flatnonzero(subject[order][1:] != subject[order][:-1]) + 1).tolist(), len(order)]
    cuts = [0]
    for start, end in zip([0, *ends], ends, strict=False):
        if end - cuts[-1] > limit and start > cuts[-1]:
            cuts.append(start)
        if end - start > limit:
            cuts += np.linspace(start, end, -(-(end - start) // limit) + 1)[1:].round().astype(int).tolist()
    return [np.sort(rows) for rows in np.split(order, cuts[1:]) if len(rows)]


def keep_freed_memory() -> None:
    """Make glibc reuse the memory of one step for the next.

    Once it has freed a block of nearly 32 MB, it keeps smaller ones for reuse (mallopt(3), M_MMAP_THRESHOLD). Until
    then it may return them to the system after every step, and the page faults take up to a third of the next.
    """
    np.empty(2**25 - 2**16, np.uint8)


def return_large_blocks() -> None:
    """Make glibc give back whatever is larger than a few pieces, from now on.

    It cannot reuse a freed block for an aligned one of the same size once something small lies beside it. So each
    copy of a person's trials would add to the heap, and a search's memory would grow with the people.
    """
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(M_MMAP_THRESHOLD, 4 * 2 * CHUNK_VALUES + 2**16)
        libc.mallopt(M_TRIM_THRESHOLD, 2**26)
