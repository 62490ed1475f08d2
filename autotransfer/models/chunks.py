"""Split trials into pieces that fit in memory."""

CHUNK_VALUES = 2**20


def chunk_trials(shape: tuple[int, ...]) -> int:
    """How many trials to process at once where memory, not statistics, sets the batch."""
    return max(1, min(512, CHUNK_VALUES // (shape[1] * shape[2])))
