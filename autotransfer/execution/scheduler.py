"""Ray Tune runs the fits: each is one Tune trial, on workers that are reused.

Fits and outcomes pass through here as bytes, so this process never imports torch. `dispatch.py` is the other end of
the connection and makes every decision.
"""

import os
import tempfile
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
from ray import tune
from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from autotransfer.execution import ray_internals
from autotransfer.execution.capacity import Nodes
from autotransfer.execution.worker import UncopiedBytes, Worker

COUNT_NODES_SECONDS = 3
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
_connection: Connection


def serve(connection: Connection, living_nodes: Callable[[], Nodes]) -> None:
    """Run fits until the search, which then has every result, ends this process."""
    global _connection
    _connection = connection
    os.environ.update(TUNE_SETTINGS)
    ray_internals.use_prestarted_workers()
    ray_internals.survive_any_task_error()
    shared, count = connection.recv()
    # Arrays reach a node's workers through its object store, without a copy.
    buffers = [np.frombuffer(connection.recv_bytes(), np.uint8) for _ in range(count)]
    trainable = tune.with_parameters(Worker, shared=shared, buffers=buffers)
    del buffers
    tune.Tuner(
        tune.with_resources(trainable, {"cpu": 1, "gpu": shared.gpu_share}),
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
        _connection.send(("take", trial_id))
        fit = _connection.recv()

        return fit and {"fit": UncopiedBytes(fit)}

    def on_trial_complete(self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False) -> None:
        """Do nothing: `_TellTheSearch` reports it, and also sees why a trial failed."""

    def set_search_properties(self, metric: Any, mode: Any, config: Any, **spec: Any) -> bool:
        return True

    def save(self, checkpoint_path: str) -> None:
        """Do nothing: the ledger is the state."""


class _TellTheSearch(tune.Callback):
    def __init__(self, living_nodes: Callable[[], Nodes]) -> None:
        self._living_nodes = living_nodes
        self._next_count = 0.0

    def on_step_begin(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        if time.monotonic() >= self._next_count:
            self._next_count = time.monotonic() + COUNT_NODES_SECONDS
            _connection.send(("nodes", self._living_nodes()))

    def on_trial_start(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        _connection.send(("started", trial.trial_id))

    def on_trial_result(self, iteration: int, trials: list[Trial], trial: Trial, result: Any, **info: Any) -> None:
        if result["gpu"]:
            _connection.send(("gpu", result["gpu"]))
        _connection.send(("finished", trial.trial_id, result["outcome"].take()))

    def on_trial_error(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        _connection.send(("died", trial.trial_id, Path(trial.error_file).read_text() if trial.error_file else ""))


class _KeepWorkers(FIFOScheduler):
    """Keeps idle workers between rounds, since a new one would import torch and compute features anew."""

    _keeping = False

    def on_trial_add(self, tune_controller: Any, trial: Trial) -> None:
        if not self._keeping:
            ray_internals.keep_idle_actors(tune_controller, trial.placement_group_factory, NEVER)
            self._keeping = True

    def choose_trial_to_run(self, tune_controller: Any) -> None:
        """Choose none, so that Tune starts them in order. The default walks through all past trials at each step."""
