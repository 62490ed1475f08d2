"""Where one recipe's features lie, in memory or on disk. They are filled a block of people at a time."""

import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

SPARE_DISK_BYTES = 2**30
RUNS = 64


class Blocks:
    """`rows` lists each block's rows. `of` gives each row's block, and `place` its index once they are joined."""

    def __init__(self, rows: list[np.ndarray]) -> None:
        self.rows = rows
        self.place = np.argsort(np.concatenate(rows))
        self.of = np.repeat(np.arange(len(rows)), [len(each) for each in rows])[self.place]
        self.nbytes = 3 * self.place.nbytes

    def run(self, block: int) -> int:
        """The number of the run of neighbouring blocks that it is in. On a cluster, a run stays with one worker."""
        return block * min(RUNS, len(self.rows)) // len(self.rows)

    def split(self, rows: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """Each block that has some of `rows`, with their places in `rows`."""
        if not len(rows):
            return []
        order = np.argsort(self.of[rows], kind="stable")
        blocks, starts = np.unique(self.of[rows][order], return_index=True)
        return list(zip(blocks.tolist(), np.split(order, starts[1:]), strict=True))


class FeatureTable:
    """Room for one recipe's features, filled a block at a time."""

    whole: Tensor | None = None
    """All of them, once they are in memory."""

    def __init__(self, example: Tensor, blocks: Blocks) -> None:
        self.example, self.blocks = example, blocks
        self._filled: set[int] = set()
        self._locks = [threading.Lock() for _ in blocks.rows]

    def fill(self, block: int, pieces: Callable[[np.ndarray], Iterator[Tensor]]) -> bool:
        """Compute a block's features unless that was done, and say whether they are kept."""
        with self._locks[block]:
            if block not in self._filled and self._write(self.blocks.rows[block], pieces):
                self._filled.add(block)
            return block in self._filled

    def read(self, rows: np.ndarray) -> Tensor:
        raise NotImplementedError

    def _write(self, rows: np.ndarray, pieces: Callable[[np.ndarray], Iterator[Tensor]]) -> bool:
        raise NotImplementedError


class InMemory(FeatureTable):
    def __init__(self, example: Tensor, blocks: Blocks) -> None:
        super().__init__(example, blocks)
        self.fetching = threading.Lock()
        self._values = torch.empty(len(blocks.of), *example.shape[1:], dtype=example.dtype)

    @property
    def whole(self) -> Tensor | None:  # type: ignore[override]
        return self._values if len(self._filled) == len(self.blocks.rows) else None

    def read(self, rows: np.ndarray) -> Tensor:
        return self._values[rows]

    def _write(self, rows: np.ndarray, pieces: Callable[[np.ndarray], Iterator[Tensor]]) -> bool:
        start = 0
        for piece in pieces(rows):
            self._values[rows[start : start + len(piece)]] = piece
            start += len(piece)
        return True


class OnDisk(FeatureTable):
    """In a file without a name, which no crash can leave behind. It is read, not mapped, so it takes no memory."""

    def __init__(self, example: Tensor, blocks: Blocks, folder: Path | None) -> None:
        super().__init__(example, blocks)
        self._folder = folder or Path(tempfile.gettempdir())
        self._file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
        self._seeking = threading.Lock()
        weakref.finalize(self, self._file.close)

    def read(self, rows: np.ndarray) -> Tensor:
        values = torch.empty(len(rows), *self.example.shape[1:], dtype=self.example.dtype)
        places = self.blocks.place[rows]
        ends = [*(np.flatnonzero(np.diff(places) != 1) + 1).tolist(), len(rows)]
        for start, end in zip([0, *ends], ends, strict=False):
            with self._seeking:
                self._file.seek(int(places[start]) * self.example.nbytes)
                self._file.readinto(values[start:end].numpy().data)
        return values

    def _write(self, rows: np.ndarray, pieces: Callable[[np.ndarray], Iterator[Tensor]]) -> bool:
        if shutil.disk_usage(self._folder).free < len(rows) * self.example.nbytes + SPARE_DISK_BYTES:
            return False
        offset = int(self.blocks.place[rows[0]]) * self.example.nbytes
        for piece in pieces(rows):
            try:
                with self._seeking:
                    self._file.seek(offset)
                    if self._file.write(piece.contiguous().numpy().data) != piece.nbytes:
                        return False
            except OSError:
                return False
            offset += piece.nbytes
        return True
