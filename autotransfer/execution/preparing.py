"""Where `prepare` reads its people: in this process, in a process for each core, or on a cluster's nodes."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from functools import partial
from multiprocessing import get_context, parent_process
from typing import Any

from joblib import cpu_count

from autotransfer.errors import InputError, SearchError
from autotransfer.execution.shard_workers import ShardWorkers
from autotransfer.reading.prepare_store import Receipt, Spread, Writer
from autotransfer.reading.readers.base import readers
from autotransfer.request import Services
from autotransfer.switches import ONE_THREAD, environment
from autotransfer.trials.memory import memory_budget

Task = Callable[[Writer, Any], Receipt]
# Less work than this is done before other processes have started.
WORTH_SECONDS = 5
# A process that reads takes this, and so many times its person's trials: a recording is filtered in double precision.
READER_BYTES, READER_COPIES = 3 * 10**8, 8

_writer: Writer


def spread_for(services: Services) -> Spread:
    """How people are read with `--workers` and `--address`."""
    if services.address and readers.external():
        raise InputError("A reader from --plugin runs only on this machine. Leave --address out.")
    return partial(_on_cluster, services) if services.address else partial(_on_this_machine, services.workers)


def _on_cluster(services: Services, writer: Writer, task: Task, items: Sequence[Any]) -> Iterator[Receipt]:
    with closing(ShardWorkers(services, partial(_reached, writer))) as workers:
        yield from workers.map(task, enumerate(items))


def _reached(writer: Writer) -> Writer:
    if writer.location.manifest() is None:
        raise InputError(
            f"The store {writer.location.name} is not to be seen. With --address, every node must have DATA and the "
            "store under the same paths, or the store must be in object storage."
        )
    return writer


def _on_this_machine(workers: int | None, writer: Writer, task: Task, items: Sequence[Any]) -> Iterator[Receipt]:
    """Begins in this process, which shows how long a person takes and how large they are."""
    started, largest = time.monotonic(), 0
    for done, item in enumerate(items, 1):
        receipt = task(writer, item)
        yield receipt
        largest = max(largest, 4 * len(receipt.checksums) * receipt.shape[0] * receipt.shape[1])
        room = (memory_budget() - 2 * READER_BYTES) // (READER_BYTES + READER_COPIES * largest)
        count = min(cpu_count() if workers is None else workers, room, len(items) - done)
        seconds_left = (time.monotonic() - started) / done * (len(items) - done)
        if count > 1 and seconds_left > WORTH_SECONDS and not readers.external():
            yield from _in_processes(count, writer, task, items[done:])
            return


def _in_processes(count: int, writer: Writer, task: Task, items: Sequence[Any]) -> Iterator[Receipt]:
    pool = ProcessPoolExecutor(count, get_context("spawn"), _begin, (writer,))
    try:
        with environment(ONE_THREAD):
            receipts = pool.map(partial(_run, task), items)
        yield from receipts
    except BrokenProcessPool:
        raise SearchError(
            "A process that read the recordings died, most likely out of memory. Run the same command again, which "
            "resumes, with a lower --workers."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _begin(writer: Writer) -> None:
    global _writer
    _writer = writer
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _run(task: Task, item: Any) -> Receipt:
    return task(_writer, item)
