"""Work that goes to the data: tasks over blocks of people, on a cluster whose nodes read a store for themselves."""

import itertools
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, TypeVar

import cloudpickle

from autotransfer.errors import InputError, SearchError
from autotransfer.execution.cluster import Cluster
from autotransfer.execution.messages import WorkerSetup, budget_variable
from autotransfer.request import Services
from autotransfer.trials.lazy import LazySignal

T = TypeVar("T")
# For each worker, so that none waits while its last result travels.
CALLS_AHEAD = 2


class ShardWorkers:
    """Workers on the cluster of `services`, each of which calls `load` once for the data that its tasks get.

    They have a connection of their own, so they serve any thread, before, beside and after Tune's fits.
    """

    def __init__(self, services: Services, load: Callable[[], Any], key: str = "", plugins: bytes = b"") -> None:
        self._key, self._count = key, 1
        self._numbers = itertools.count()
        self._waiting: dict[int, Future[Any]] = {}
        self._sending = threading.Lock()
        self._failure: Exception | None = None
        self._closed = threading.Event()
        self._cluster = Cluster(services, role="shards")
        self._cluster.start()
        setup = WorkerSetup(0, {"CUDA_VISIBLE_DEVICES": ""} | budget_variable(), None, plugins, cloudpickle.dumps(load))
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        try:
            self._send(setup)
        except BaseException:
            self.close()
            raise

    def holds(self, data: Any) -> bool:
        return bool(data.key == self._key)

    def map(self, task: Callable[[Any, Any], T], parts: Iterable[tuple[int, Any]]) -> Iterator[T]:
        """`task(data, item)` for each (block, item), in their order. A block's tasks all go to one worker."""
        number = next(self._numbers)
        self._send(("task", number, cloudpickle.dumps(task)))
        running: deque[Future[T]] = deque()
        try:
            for block, item in parts:
                ticket = next(self._numbers)
                running.append(self._waiting.setdefault(ticket, Future()))
                self._send(("run", ticket, number, block, pickle.dumps(item)))
                if len(running) >= CALLS_AHEAD * self._count:
                    yield self._result(running.popleft())
            while running:
                yield self._result(running.popleft())
        finally:
            self._send(("forget", number))

    def close(self) -> None:
        self._closed.set()
        self._reader.join()
        with self._sending:
            self._cluster.close()

    def _send(self, message: Any) -> None:
        with self._sending:
            if not self._closed.is_set():
                self._cluster.send(message)

    def _result(self, future: Future[Any]) -> Any:
        while self._reader.is_alive() or future.done():
            try:
                succeeded, content = future.result(1)
            except TimeoutError:
                continue
            if succeeded:
                return pickle.loads(content)
            raise pickle.loads(content)
        raise self._failure or SearchError("The cluster's workers were closed.")

    def _read(self) -> None:
        try:
            while not self._closed.is_set():
                match self._cluster.receive(0.1):
                    case "result", ticket, succeeded, content:
                        self._waiting.pop(ticket).set_result((succeeded, content))
                    case "workers", count:
                        self._count = max(1, count)
        except (InputError, SearchError) as error:
            self._failure = error


@contextmanager
def near_the_data(data: Any, cluster: Cluster) -> Iterator[None]:
    """Inside the block, a store's features are computed, kept and used on the cluster's nodes, if there is one."""
    from autotransfer.execution.plugins import pack_external
    from autotransfer.features.store import feature_store

    if not (cluster.address and isinstance(data.X, LazySignal)):
        yield
        return
    with closing(ShardWorkers(cluster.services, partial(_reached, data), data.key, pack_external())) as workers:
        feature_store.workers = workers
        try:
            yield
        finally:
            feature_store.workers = None


def _reached(data: Any) -> Any:
    """Make this worker ready for the data, or refuse them if their store is not to be found from here."""
    import torch

    from autotransfer.features.store import feature_store

    # The order of a sum, and so the result, would otherwise depend on the number of workers.
    torch.set_num_threads(1)
    feature_store.keeps_signal = True
    try:
        data.X[0]
    except InputError as error:
        raise type(error)(
            f"{error} If it is sound, this node cannot see it: put the store on a disk that every node has under the "
            "same path, or in object storage."
        ) from None
    return data
