"""Ray Tune runs the fits: each is one Tune trial, on workers that are reused.

Fits and outcomes pass through here as bytes, so this process never imports torch. `dispatch.py` is the other end of
the line and makes every decision.
"""

import functools
import os
import tempfile
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import ray
from ray import tune
from ray.air.execution._internal.actor_manager import RayActorManager
from ray.exceptions import RayActorError, RayTaskError
from ray.tune.execution import class_cache
from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from autotransfer.execution.capacity import Nodes
from autotransfer.execution.worker import Parcel, Worker

CENSUS_SECONDS = 3
NEVER = 10**9
TUNE_SETTINGS = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    # The ledger, not Tune's snapshot, is what a search resumes from.
    "TUNE_GLOBAL_CHECKPOINT_S": str(NEVER),
    "TUNE_MAX_PENDING_TRIALS_PG": str(NEVER),
    "TUNE_PRINT_ALL_TRIAL_ERRORS": "0",
    "RAY_AIR_NEW_OUTPUT": "0",
}

# Tune pickles its searcher and callbacks, which can therefore hold no connection.
_line: Connection


def serve(line: Connection, living_nodes: Callable[[], Nodes]) -> None:
    """Never returns: the search ends this process once it has every result."""
    global _line
    _line = line
    os.environ.update(TUNE_SETTINGS)
    _adjust_tune()
    share, kit, count = line.recv()
    # Arrays reach a node's workers through its object store, without a copy.
    buffers = [np.frombuffer(line.recv_bytes(), np.uint8) for _ in range(count)]
    trainable = tune.with_parameters(Worker, kit=kit, buffers=buffers)
    del buffers
    tune.Tuner(
        tune.with_resources(trainable, {"cpu": 1, "gpu": share}),
        tune_config=tune.TuneConfig(
            search_alg=_AskTheSearch(),
            scheduler=_KeepWorkers(),
            num_samples=-1,
            reuse_actors=True,
            trial_dirname_creator=lambda trial: trial.trial_id,
        ),
        run_config=tune.RunConfig(
            name="fits",
            storage_path=tempfile.mkdtemp(),
            verbose=0,
            callbacks=[_TellTheSearch(living_nodes)],
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
        ),
    ).fit()


class _AskTheSearch(Searcher):
    def suggest(self, trial_id: str) -> dict[str, Any] | None:
        _line.send(("take", trial_id))
        fit = _line.recv()

        return fit and {"fit": Parcel(fit)}

    def on_trial_complete(self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False) -> None:
        """`_TellTheSearch` does that, since it also sees why a trial failed."""

    def set_search_properties(self, metric: Any, mode: Any, config: Any, **spec: Any) -> bool:
        return True

    def save(self, checkpoint_path: str) -> None:
        """The ledger is the state."""


class _TellTheSearch(tune.Callback):
    def __init__(self, living_nodes: Callable[[], Nodes]) -> None:
        self._living_nodes = living_nodes
        self._census_due = 0.0

    def on_step_begin(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        if time.monotonic() >= self._census_due:
            self._census_due = time.monotonic() + CENSUS_SECONDS
            _line.send(("nodes", self._living_nodes()))

    def on_trial_start(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        _line.send(("started", trial.trial_id))

    def on_trial_result(self, iteration: int, trials: list[Trial], trial: Trial, result: Any, **info: Any) -> None:
        _line.send(("finished", trial.trial_id, result["outcome"].open()))

    def on_trial_error(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        _line.send(("died", trial.trial_id, Path(trial.error_file).read_text() if trial.error_file else ""))


class _KeepWorkers(FIFOScheduler):
    """Tune ends an idle worker when a round runs dry, and a new one would import torch and compute features anew."""

    _keeping = False

    def on_trial_add(self, tune_controller: Any, trial: Trial) -> None:
        cache = getattr(getattr(tune_controller, "_tune_controller", tune_controller), "_actor_cache", None)
        if cache is not None and not self._keeping:
            cache.increase_max(trial.placement_group_factory, by=NEVER)
            self._keeping = True

    def choose_trial_to_run(self, tune_controller: Any) -> None:
        """Tune then starts pending trials in order. The default walks through every past trial at every step."""


def _adjust_tune() -> None:
    # Tune would give its actors an environment of their own, and the workers that Ray started in advance go unused.
    class_cache._ActorClassCache.get = staticmethod(functools.cache(ray.remote))  # type: ignore[method-assign]
    task_failed = RayActorManager._actor_task_failed

    def as_a_death(self: RayActorManager, tracked_actor_task: Any, exception: Exception) -> None:
        """Tune gives up the whole run on any other error, as when Ray ends a worker for want of memory."""
        if not isinstance(exception, RayActorError | RayTaskError):
            exception = RayActorError(error_msg=str(exception))
        task_failed(self, tracked_actor_task, exception)

    RayActorManager._actor_task_failed = as_a_death  # type: ignore[method-assign]
