"""The tuning stages as an Optuna study: a trial for each verdict of the ledger. The search never reads it."""

import json
from collections import deque
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
    json_to_distribution,
)
from optuna.storages import RDBStorage
from optuna.trial import TrialState

from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Search, Verdict
from autotransfer.tracking.mirror_files import OPTUNA_DB, create_embedded

STATES = {"complete": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL}
STAGES = ("tune", "head_tune")


class OptunaStudy:
    """The copy of a search in Optuna. `parameters` come from `study_parameters`.

    A trial is added in one transaction, so none is ever RUNNING.
    """

    def __init__(
        self, storage: str | None, ledger: Ledger, search: Search, parameters: Mapping[str, Sequence[str]]
    ) -> None:
        self._ledger = ledger
        self._title = search.title
        self._measure = "AUC" if search.settings.select["measure"] == "auc" else "balanced accuracy"
        self._database = RDBStorage(storage or create_embedded(OPTUNA_DB), {"pool_pre_ping": True})
        self._names = {key: name for key, (name, _) in parameters.items()}
        self._distributions = {name: json_to_distribution(text) for name, text in parameters.values()}
        self._open_study()

    def advance(self) -> bool:
        if not self._waiting:
            verdicts = self._ledger.verdicts(skip=self._read)
            self._read += len(verdicts)
            self._waiting.extend(verdict for verdict in verdicts if verdict.config not in self._shown)
        if not self._waiting:
            return False
        verdict = self._waiting.popleft()
        self._study.add_trial(self._trial(verdict))
        self._shown[verdict.config] = STATES[verdict.state], verdict.history
        return True

    def end(self, caught_up: bool) -> None:
        """Write the study anew if a resumed search has changed a verdict: Optuna cannot change or remove a trial."""
        if not caught_up:
            return
        if self._shown != {one.config: (STATES[one.state], one.history) for one in self._ledger.verdicts()}:
            optuna.delete_study(study_name=self._title, storage=self._database)
            self._open_study()
            while self.advance():
                pass

    def _open_study(self) -> None:
        self._study = optuna.create_study(
            storage=self._database, study_name=self._title, direction="maximize", load_if_exists=True
        )
        if not self._study.metric_names:
            self._study.set_metric_names([f"validation {self._measure}"])
        self._shown: dict[str, tuple[TrialState, list[float]]] = {}
        for trial in self._study.get_trials(deepcopy=False):
            if "config" in trial.user_attrs:
                history = [score for _, score in sorted(trial.intermediate_values.items())]
                self._shown[trial.user_attrs["config"]] = trial.state, history
            # A censor's own ranges may have changed since the study began, and Optuna refuses a second set of choices.
            self._distributions |= trial.distributions
        self._read = 0
        self._waiting: deque[Verdict] = deque()

    def _trial(self, verdict: Verdict) -> optuna.trial.FrozenTrial:
        values = {self._names[key]: as_choice(value) for key, value in verdict.point.items() if key in self._names}
        params = {name: value for name, value in values.items() if _holds(self._distributions[name], value)}
        fits = max((self._ledger.fits_of(stage, verdict.config) for stage in STAGES), key=len)
        notes: dict[str, Any] = {"config": verdict.config, "folds": len(fits)}
        if verdict.state == "failed":
            notes["error"] = next((fit.error for fit in fits if fit.error), "")
        trial = optuna.trial.create_trial(
            state=STATES[verdict.state],
            value=None if verdict.state == "failed" else verdict.history[-1],
            params=params,
            distributions={name: self._distributions[name] for name in params},
            intermediate_values=dict(enumerate(verdict.history)),
            user_attrs=notes | {name: value for name, value in values.items() if name not in params},
        )
        if fits:
            trial.datetime_start = datetime.fromtimestamp(min(fit.finished - fit.seconds for fit in fits))
            trial.datetime_complete = datetime.fromtimestamp(max(fit.finished for fit in fits))
        return trial


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def as_choice(value: Any) -> Any:
    """The value as a scalar, which is all that Optuna takes. A band is a list."""
    return json.dumps(value) if isinstance(value, list | dict) else value


def _holds(distribution: BaseDistribution, value: Any) -> bool:
    if isinstance(distribution, CategoricalDistribution):
        return value in distribution.choices
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    return is_number(value) and distribution.low <= value <= distribution.high
