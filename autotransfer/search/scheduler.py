"""Ray Tune runs the fits: each is one Tune trial, on workers that are reused."""

import pickle
import tempfile
import uuid
from dataclasses import dataclass
from typing import Any, Protocol

from ray import tune
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from autotransfer.search.cluster import Workers
from autotransfer.search.plugins import pack_external
from autotransfer.search.switches import environment
from autotransfer.search.worker import Parcel, Worker
from autotransfer.training.dataset import Dataset
from autotransfer.training.fit import Fit, Outcome

RETRIES = 2
TUNE_SETTINGS = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    # Ctrl-C is ours to handle, and the ledger, not Tune's snapshot, is what a search resumes from.
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000",
    "TUNE_WARN_THRESHOLD_S": "1000000",
}


class Work(Protocol):
    exhausted: bool

    def take(self) -> Fit | None: ...

    def finish(self, fit: Fit, outcome: Outcome) -> None: ...


@dataclass
class _Session:
    work: Work
    running: dict[str, Fit]
    error: BaseException | None = None


# Tune pickles its searcher, which can therefore hold no connection, only a key into this.
_sessions: dict[str, _Session] = {}


def run_fits(work: Work, data: Dataset, workers: Workers) -> None:
    """Returns when `work` is exhausted. Ray must be connected."""
    key = uuid.uuid4().hex
    session = _sessions[key] = _Session(work, {})
    trainable = tune.with_parameters(Worker, data=data, plugins=pack_external())
    try:
        with tempfile.TemporaryDirectory(prefix="autotransfer-") as scratch, environment(TUNE_SETTINGS):
            tune.Tuner(
                tune.with_resources(trainable, {"cpu": 1, "gpu": workers.gpus}),
                tune_config=tune.TuneConfig(
                    search_alg=_LedgerSearcher(key),
                    scheduler=_KeepWorkers(workers.count),
                    num_samples=-1,
                    max_concurrent_trials=workers.count,
                    reuse_actors=True,
                ),
                run_config=tune.RunConfig(
                    name="fits",
                    storage_path=scratch,
                    verbose=0,
                    failure_config=tune.FailureConfig(max_failures=RETRIES),
                    checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
                ),
            ).fit()
    except Exception:
        if session.error is None:
            raise
    finally:
        del _sessions[key]
    if session.error:
        raise session.error


class _LedgerSearcher(Searcher):
    def __init__(self, key: str) -> None:
        super().__init__()
        self._key = key

    def suggest(self, trial_id: str) -> Any:
        session = _sessions[self._key]
        fit = session.work.take()
        if fit is None:
            return Searcher.FINISHED if session.work.exhausted else None
        session.running[trial_id] = fit
        return {"fit": pickle.dumps(fit)}

    def on_trial_complete(self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False) -> None:
        session = _sessions[self._key]
        parcel: Parcel | None = result.get("outcome") if result else None
        died = f"Its worker died {RETRIES + 1} times, most likely out of memory. Lower --workers or batch_size."
        try:
            session.work.finish(session.running.pop(trial_id), parcel.open() if parcel else Outcome(0, error=died))
        except Exception as failure:
            # Tune would wrap it beyond recognition.
            session.error = session.error or failure
            raise

    def set_search_properties(self, metric: Any, mode: Any, config: Any, **spec: Any) -> bool:
        return True

    def save(self, checkpoint_path: str) -> None:
        """The ledger is the state."""


class _KeepWorkers(FIFOScheduler):
    """Tune ends an idle worker as soon as a round runs dry, and a new one would import torch and compute features anew."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self._count = count

    def on_trial_add(self, tune_controller: Any, trial: Any) -> None:
        cache = getattr(getattr(tune_controller, "_tune_controller", tune_controller), "_actor_cache", None)
        if cache is not None and self._count:
            cache.increase_max(trial.placement_group_factory, by=self._count)
            self._count = 0
