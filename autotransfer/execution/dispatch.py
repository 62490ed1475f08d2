"""Keeps a cluster's workers supplied with fits, and decides what follows when one dies or none starts."""

import os
import pickle
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

import cloudpickle
import torch

from autotransfer.candidates.fit import Fit, Outcome, run_fit
from autotransfer.errors import InputError
from autotransfer.execution import local
from autotransfer.execution.capacity import Nodes, gpu_share, places
from autotransfer.execution.cluster import Cluster
from autotransfer.execution.messages import GpuCheck, WorkerSetup, budget_variable
from autotransfer.execution.plugins import pack_external
from autotransfer.features.store import GPU_SHARE
from autotransfer.progress import Observer
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.lazy import LazySignal

ATTEMPTS = 3
START_SECONDS = 300
# With no fit running. A shared cluster may be busy with someone else's work; this machine has no such excuse.
WAIT_SECONDS = {"private": 300, "shared": 3600}
NOTICE_SECONDS = 90
GPU_ADVICE = "Install a build of torch for CUDA and check the driver"


def run_fits(
    work: local.Work, data: Dataset, cluster: Cluster, observer: Observer, on_workers: Callable[[int], object]
) -> None:
    """Run all the fits of `work`. `on_workers` hears of each new peak in the number of workers.

    Exact heads take less time than Ray does to start, so they go to Tune only where a cluster was named. Those of a
    store never do: they are solved here, from what the tasks over its shards return.
    """
    workers = cluster.services.workers
    if workers == 0:
        on_workers(1)
        local.run_one_by_one(work, data)
        return
    with cluster:
        if work.next_is_exact and (isinstance(data.X, LazySignal) or not cluster.address):
            on_workers(local.thread_count(workers))
            local.solve_heads(work, data, local.thread_count(workers))
        if not work.exhausted:
            Dispatcher(cluster, work, observer, on_workers).run(data)


class Dispatcher:
    """Hands the fits of `work` to Ray's workers. `on_workers` hears of each new peak in the number of workers."""

    def __init__(
        self, cluster: Cluster, work: local.Work, observer: Observer, on_workers: Callable[[int], object]
    ) -> None:
        self._cluster = cluster
        self._work = work
        self._observer = observer
        self._on_workers = on_workers
        self._peak = self._limit = self._false_starts = 0
        self._handed_out: dict[str, Fit] = {}
        self._running: set[str] = set()
        self._again: deque[Fit] = deque()
        self._deaths: Counter[object] = Counter()
        self._solving: dict[Future[Outcome], Fit] = {}
        self._solve: Callable[[Fit], Future[Outcome]] | None = None
        self._gpus_seen: set[GpuCheck] = set()
        cluster.start()
        nodes = cluster.receive(START_SECONDS)
        if nodes is None:
            raise cluster.failure(f"Ray did not start within {START_SECONDS} s")
        self._share = self._choose_share(nodes)
        self._count(nodes)
        if work.workers < self._limit:
            observer.warn(f"--workers is {self._limit}, but there is room for {work.workers} until more nodes join.")

    def run(self, data: Dataset) -> None:
        """Run fits until the work is exhausted."""
        self._send_setup(data)
        with local.thread_pool(local.thread_count(self._cluster.services.workers)) as pool:
            if isinstance(data.X, LazySignal):
                self._solve = partial(pool.submit, run_fit, data)
            self._serve()

    def _serve(self) -> None:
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
                    local.finish(self._work, self._handed_out.pop(trial), pickle.loads(outcome))
                    busy = time.monotonic()
                case "died", trial, cause:
                    self._died(trial, cause)
                case "gpu", check:
                    self._report_gpu(check)
                case "nodes", nodes:
                    self._count(nodes)
            for future in [future for future in self._solving if future.done()]:
                local.finish(self._work, self._solving.pop(future), future.result())
            if self._running or self._solving:
                busy = time.monotonic()
            idle = time.monotonic() - busy
            if idle > WAIT_SECONDS["shared" if self._cluster.address else "private"]:
                raise self._cluster.failure(f"No worker has started a fit for {idle:.0f} s")
            if idle > NOTICE_SECONDS and not noticed:
                noticed = True
                self._observer.warn(f"No fit has started for {idle:.0f} s. Waiting for Ray to provide a worker.")

    def _choose_share(self, nodes: Nodes) -> float:
        """Each fit's share of a GPU. On this machine, it is known beforehand whether torch can use one."""
        asked = self._cluster.services.gpus_per_trial
        share = gpu_share(nodes, asked)
        if not share or self._cluster.address or torch.cuda.is_available():
            return share
        problem = f"This machine has a GPU, but torch {torch.__version__} cannot use it"
        if asked:
            raise InputError(f"{problem}. {GPU_ADVICE}, or leave --gpus-per-trial out.")
        self._observer.warn(f"{problem}, so the fits run on CPUs. {GPU_ADVICE}, or pass --gpus-per-trial 0.")
        return 0

    def _report_gpu(self, check: GpuCheck) -> None:
        """Announce GPUs once a worker has found one usable, and warn once of each host where it is not."""
        if not check.usable and check not in self._gpus_seen:
            self._observer.warn(
                f"Ray finds a GPU on {check.host}, but torch {check.torch_version} there cannot use it, so its fits "
                f"run on CPUs. {GPU_ADVICE}, or pass --gpus-per-trial 0 to use every core."
            )
        if check.usable and not any(seen.usable for seen in self._gpus_seen):
            self._observer.say(f"{self._work.workers} fits run at once, each on {self._share:g} of a GPU.")
        self._gpus_seen.add(check)

    def _send_setup(self, data: Dataset) -> None:
        """Send what every worker needs. A private Ray's get back the user's home and folder, where weights are."""
        private = not self._cluster.address
        environment = budget_variable() | ({"HOME": os.path.expanduser("~")} if private else {})
        if self._share:
            environment[GPU_SHARE] = str(self._share)
        else:
            environment["CUDA_VISIBLE_DEVICES"] = ""
        buffers: list[pickle.PickleBuffer] = []
        work = cloudpickle.dumps((run_fit, data), protocol=5, buffer_callback=buffers.append)
        setup = WorkerSetup(self._share, environment, os.getcwd() if private else None, pack_external(), work)
        self._cluster.send((setup, len(buffers)))
        for buffer in buffers:
            self._cluster.send_bytes(buffer.raw())

    def _count(self, nodes: Nodes) -> None:
        """Set how many fits run at once. Those beyond the nodes' room queue, which makes an autoscaler add nodes."""
        room = max(1, places(nodes, self._share))
        self._limit = self._cluster.services.workers or room
        self._work.workers = min(room, self._limit)
        if self._work.workers > self._peak:
            self._peak = self._work.workers
            self._on_workers(self._peak)

    def _take(self, trial: str) -> bytes | None:
        while self._solve and not self._again and self._work.next_is_exact:
            if len(self._solving) >= self._limit or not (head := self._work.take()):
                return None
            self._solving[self._solve(head)] = head
        if not self._again and len(self._handed_out) >= self._limit:
            return None
        fit = self._again.popleft() if self._again else self._work.take()
        if fit is None:
            return None
        self._handed_out[trial] = fit
        return pickle.dumps(fit)

    def _died(self, trial: str, cause: str) -> None:
        """Run the fit again or give it up. A worker that died before it began does not count against the fit."""
        fit = self._handed_out.pop(trial, None)
        if fit is None:
            return
        if trial in self._running:
            self._running.remove(trial)
            self._deaths[fit.key] += 1
        else:
            self._false_starts += 1
        if self._false_starts >= ATTEMPTS * self._peak and not self._running:
            raise self._cluster.failure(f"Workers cannot start: {_last_line(cause)}")
        if self._deaths[fit.key] < ATTEMPTS:
            self._again.append(fit)
        else:
            error = f"Its worker died {ATTEMPTS} times, most likely out of memory. Lower --workers or batch_size."
            self._work.finish(fit, Outcome(0, error=error))


def _last_line(traceback: str) -> str:
    return (traceback.strip().splitlines() or ["Ray gave no cause"])[-1].rstrip(".")
