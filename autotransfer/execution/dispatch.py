"""Keeps a cluster's workers supplied with fits, and decides what follows when one dies or none starts."""

import os
import pickle
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Protocol

import cloudpickle
import torch

from autotransfer.execution.capacity import Nodes, gpu_share, places
from autotransfer.execution.cluster import Cluster
from autotransfer.execution.plugins import pack_external
from autotransfer.progress import Observer
from autotransfer.training.dataset import Dataset
from autotransfer.training.fit import Fit, Outcome, run_fit

ATTEMPTS = 3
START_SECONDS = 300
# With no fit running. A shared cluster may be busy with someone else's work; this machine has no such excuse.
WAIT_SECONDS = {"private": 300, "shared": 3600}
NOTICE_SECONDS = 90


class Work(Protocol):
    exhausted: bool
    workers: int

    def take(self) -> Fit | None: ...

    def finish(self, fit: Fit, outcome: Outcome) -> None: ...


class Dispatcher:
    """Waits for Ray and refuses what it cannot do. `on_workers` hears of each new peak in the number of workers."""

    def __init__(self, cluster: Cluster, work: Work, observer: Observer, on_workers: Callable[[int], object]) -> None:
        self._cluster = cluster
        self._work = work
        self._observer = observer
        self._on_workers = on_workers
        self._peak = self._limit = self._false_starts = 0
        self._handed_out: dict[str, Fit] = {}
        self._running: set[str] = set()
        self._again: deque[Fit] = deque()
        self._deaths: Counter[object] = Counter()
        cluster.start()
        nodes = cluster.receive(START_SECONDS)
        if nodes is None:
            raise cluster.failure(f"Ray did not start within {START_SECONDS} s")
        asked = cluster.services.gpus_per_trial
        # Ray counts a GPU that a CPU build of torch cannot use.
        unusable = asked is None and not cluster.address and not torch.cuda.is_available()
        self._share = gpu_share(nodes, 0 if unusable else asked)
        self._count(nodes)
        if work.workers < self._limit:
            observer.warn(f"--workers is {self._limit}, but there is room for {work.workers} until more nodes join.")
        if self._share:
            observer.say(f"{work.workers} fits run at once, each on {self._share:g} of a GPU.")

    def run(self, data: Dataset) -> None:
        """Returns when the work is exhausted."""
        self._send_kit(data)
        busy, noticed = time.monotonic(), False
        while not self._work.exhausted:
            match self._cluster.receive(1):
                case "take", trial:
                    self._cluster.send(self._take(trial))
                case "started", trial:
                    self._running.add(trial)
                    self._false_starts = 0
                case "finished", trial, outcome:
                    self._running.discard(trial)
                    self._work.finish(self._handed_out.pop(trial), pickle.loads(outcome))
                    busy = time.monotonic()
                case "died", trial, cause:
                    self._died(trial, cause)
                case "nodes", nodes:
                    self._count(nodes)
            if self._running:
                busy = time.monotonic()
            idle = time.monotonic() - busy
            if idle > WAIT_SECONDS["shared" if self._cluster.address else "private"]:
                raise self._cluster.failure(f"No worker has started a fit for {idle:.0f} s")
            if idle > NOTICE_SECONDS and not noticed:
                noticed = True
                self._observer.warn(f"No fit has started for {idle:.0f} s. Waiting for Ray to provide a worker.")

    def _send_kit(self, data: Dataset) -> None:
        """A private Ray's workers get back the user's home and folder, where weights and their caches are."""
        private = not self._cluster.address
        environment = {"HOME": os.path.expanduser("~")} if private else {}
        if not self._share:
            environment["CUDA_VISIBLE_DEVICES"] = ""
        buffers: list[pickle.PickleBuffer] = []
        kit = {
            "environment": environment,
            "folder": os.getcwd() if private else None,
            "plugins": pack_external(),
            "work": cloudpickle.dumps((run_fit, data), protocol=5, buffer_callback=buffers.append),
        }
        self._cluster.send((self._share, kit, len(buffers)))
        for buffer in buffers:
            self._cluster.send_bytes(buffer.raw())

    def _count(self, nodes: Nodes) -> None:
        """Fits beyond the room that there is wait in Ray's queue, which is what makes an autoscaler add nodes."""
        room = max(1, places(nodes, self._share))
        self._limit = self._cluster.services.workers or room
        self._work.workers = min(room, self._limit)
        if self._work.workers > self._peak:
            self._peak = self._work.workers
            self._on_workers(self._peak)

    def _take(self, trial: str) -> bytes | None:
        if not self._again and len(self._handed_out) >= self._limit:
            return None
        fit = self._again.popleft() if self._again else self._work.take()
        if fit is None:
            return None
        self._handed_out[trial] = fit
        return pickle.dumps(fit)

    def _died(self, trial: str, cause: str) -> None:
        """A worker that died before it began the fit does not count against that fit."""
        fit = self._handed_out.pop(trial, None)
        if fit is None:
            return
        if trial in self._running:
            self._running.remove(trial)
            self._deaths[fit.key] += 1
        else:
            self._false_starts += 1
        if self._false_starts >= ATTEMPTS * self._peak and not self._running:
            raise self._cluster.failure(f"Workers cannot start: {_gist(cause)}")
        if self._deaths[fit.key] < ATTEMPTS:
            self._again.append(fit)
        else:
            error = f"Its worker died {ATTEMPTS} times, most likely out of memory. Lower --workers or batch_size."
            self._work.finish(fit, Outcome(0, error=error))


def _gist(traceback: str) -> str:
    return (traceback.strip().splitlines() or ["Ray gave no cause"])[-1].rstrip(".")
