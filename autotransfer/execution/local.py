"""Run fits in the calling process, without Ray."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Protocol, TypeVar

import torch
from joblib import cpu_count
from threadpoolctl import threadpool_limits

from autotransfer.candidates.fit import Fit, Outcome, run_fit
from autotransfer.errors import SearchError
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.memory import LIBRARY_BYTES, memory_budget
from autotransfer.trials.store import DamagedStoreError

T = TypeVar("T")
R = TypeVar("R")
# Beyond this, threads mostly wait for the interpreter.
MAX_THREADS = 6
# What a head takes while it is solved, with its share of the feature store.
THREAD_BYTES = 10**9


class Work(Protocol):
    exhausted: bool
    workers: int

    @property
    def next_is_exact(self) -> bool: ...

    def take(self) -> Fit | None: ...

    def finish(self, fit: Fit, outcome: Outcome) -> None: ...


def finish(work: Work, fit: Fit, outcome: Outcome) -> None:
    """Record a fit's outcome, unless it failed for want of its store or its cluster: that is no fault of its config."""
    kind, _, message = (outcome.error or "").partition(": ")
    for error in (DamagedStoreError, SearchError):
        if kind == error.__name__:
            raise error(message)
    work.finish(fit, outcome)


def thread_count(workers: int | None) -> int:
    """How many threads a search with `--workers` may use in the calling process."""
    room = (memory_budget() - LIBRARY_BYTES) // THREAD_BYTES
    return max(1, min(cpu_count(), MAX_THREADS, room, cpu_count() if workers is None else workers))


@contextmanager
def as_a_worker() -> Iterator[None]:
    """Compute as a Ray worker does, on one thread a task, so that sums have the same order. Nothing is left changed."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        # A baseline stops at the library's limit on steps, and no single thread can silence the warning of that.
        with threadpool_limits(1), torch.random.fork_rng([]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lbfgs failed to converge")
            yield
    finally:
        torch.set_num_threads(threads)


def run_one_by_one(work: Work, data: Dataset) -> None:
    """Run every fit in the calling thread."""
    work.workers = 1
    while fit := work.take():
        finish(work, fit, run_fit(data, fit))


def solve_heads(work: Work, data: Dataset, threads: int) -> None:
    """Run fits in threads for as long as they are exact heads, which share features and use no global seed."""
    work.workers = threads
    running: dict[Future[Outcome], Fit] = {}
    with thread_pool(threads) as pool:
        while True:
            # One more than there are threads, so that none waits while a result is stored.
            while len(running) <= threads and work.next_is_exact and (fit := work.take()):
                running[pool.submit(run_fit, data, fit)] = fit
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                finish(work, running.pop(future), future.result())


def in_threads(function: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    """`function` of each item, in their order."""
    if threads == 1:
        return [function(item) for item in items]
    with thread_pool(threads) as pool:
        return list(pool.map(function, items))


@contextmanager
def thread_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    pool = ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
