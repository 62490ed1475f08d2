"""The tuning stages in Optuna: a trial for each verdict of the ledger. The search never reads it.

Values are like for like. All are taken on the same folds, and a censored config's is its gain over its twin, so that
the model under a censor does not count for it. A pruned trial had fewer folds, and has only intermediate values.
"""

import json
import math
from collections import deque
from collections.abc import Mapping
from datetime import datetime
from statistics import fmean
from typing import Any, NamedTuple

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
    json_to_distribution,
)
from optuna.storages import RDBStorage
from optuna.trial import FrozenTrial, TrialState

from autotransfer.candidates.base import NO_CENSOR, twins_of
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Record, Search, Verdict
from autotransfer.tracking.mirror_files import OPTUNA_DB, create_embedded

STATES = {"complete": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL}
STAGES = ("head_tune", "tune")
RELATIVE_STRENGTH = "relative_strength"


class _Result(NamedTuple):
    """What a study says of a config. `steps` has its value after so many folds."""

    state: TrialState
    value: float | None
    steps: dict[int, float]


class OptunaStudy:
    """The copy of a search in Optuna. `parameters` come from `study_parameters`.

    Where the tune stage varies the model too, its values are plain scores, and the heads get a study of their own.
    """

    def __init__(self, storage: str | None, ledger: Ledger, search: Search, parameters: Mapping[str, Any]) -> None:
        self._ledger = ledger
        space = search.settings.space
        database = RDBStorage(storage or create_embedded(OPTUNA_DB), {"pool_pre_ping": True})
        stages = [stage for stage in STAGES if space.get(stage)]
        # Without an earlier stage no twin is fitted before the end, and all configs have the same model under them.
        if parameters["joint"] or not (space.get("heads") or space.get("backbone")):
            self._studies = [_Study(database, search, "", ["tune"], parameters, gains=False)]
            if "head_tune" in stages:
                self._studies.append(_Study(database, search, "-heads", ["head_tune"], parameters, gains=True))
        else:
            self._studies = [_Study(database, search, "", stages, parameters, gains=True)]
        self._seed = search.settings.seed
        self._read_anew()

    def advance(self) -> bool:
        if not self._waiting:
            verdicts = self._ledger.verdicts(skip=self._verdicts_read)
            self._verdicts_read += len(verdicts)
            has_fits = bool(verdicts or self._held) and self._read_fits()
            if verdicts or has_fits:
                self._waiting.extend([*self._held, *verdicts])
                self._held.clear()
        if not self._waiting:
            return False
        verdict = self._waiting.popleft()
        if verdict.state == "complete" and self._result(verdict).value is None:
            self._held.append(verdict)  # until its twin has had the same folds
        else:
            self._add(verdict)
        return True

    def end(self, caught_up: bool) -> None:
        """Add the trials whose twins never came. Optuna cannot change a trial, so a study that differs is replaced."""
        if not caught_up:
            return
        self._read_anew()
        self._read_fits()
        verdicts = self._ledger.verdicts()
        wanted = {verdict.config: self._result(verdict) for verdict in verdicts}
        for study in self._studies:
            if any(wanted.get(config) != result for config, result in study.shown.items()):
                study.replace()
        for verdict in verdicts:
            self._add(verdict)

    def _read_anew(self) -> None:
        self._verdicts_read = self._fits_read = 0
        self._waiting: deque[Verdict] = deque()
        self._held: list[Verdict] = []
        self._fits: dict[str, dict[int, Record]] = {}
        self._configs: dict[str, dict[str, Any]] = {}
        self._twins: dict[str, str] = {}

    def _read_fits(self) -> bool:
        """Whether there were new ones."""
        records = self._ledger.records(after=self._fits_read)
        for record in records:
            self._fits_read = record.number
            if record.seed == self._seed:
                self._fits.setdefault(record.config, {}).setdefault(record.fold, record)
        if self._fits.keys() - self._configs.keys():
            self._configs = self._ledger.configs()
            self._twins = twins_of(self._configs)
        return bool(records)

    def _result(self, verdict: Verdict) -> _Result:
        stage, study = self._place(verdict)
        reached, values = max(study.rungs[stage][: len(verdict.history)], default=0), {}
        is_plain = self._configs.get(verdict.config, {}).get("censor") == NO_CENSOR
        twin = verdict.config if is_plain else self._twins.get(verdict.config, "")
        for folds in (folds for folds in study.steps if folds <= reached):
            own, other = self._score(verdict.config, folds), self._score(twin, folds) if study.gains else 0.0
            if own is not None and other is not None:
                values[folds] = round(own - other, 12)
        value = values.get(study.steps[-1]) if verdict.state == "complete" else None
        is_unmatched = verdict.state == "complete" and value is None
        return _Result(TrialState.PRUNED if is_unmatched else STATES[verdict.state], value, values)

    def _score(self, config: str, folds: int) -> float | None:
        """The mean validation score on the first so many folds, if it has had them."""
        records = [self._fits.get(config, {}).get(fold) for fold in range(folds)]
        if not all(record and not record.error for record in records):
            return None
        return fmean(score for record in records if record for score in record.scores["validation"].values())

    def _place(self, verdict: Verdict) -> tuple[str, "_Study"]:
        """The verdict's stage, and its study."""
        ran_in = {fit.stage for fit in self._fits.get(verdict.config, {}).values()}
        stage = verdict.point.get("_stage", "head_tune" if "head_tune" in ran_in else "tune")
        return stage, next(study for study in self._studies if stage in study.rungs)

    def _add(self, verdict: Verdict) -> None:
        stage, study = self._place(verdict)
        if verdict.config not in study.shown:
            folds = study.rungs[stage][: len(verdict.history) + (verdict.state == "failed")][-1]
            fits = [fit for fold, fit in self._fits.get(verdict.config, {}).items() if fold < folds]
            study.add(verdict, self._result(verdict), stage, fits)


class _Study:
    """The study of some stages, in `gains` over twins or in scores. A trial is added whole, so none is ever RUNNING.

    `rungs` are each stage's, in folds. `steps` are those of all, up to the last that every complete trial has had.
    """

    def __init__(
        self,
        database: RDBStorage,
        search: Search,
        suffix: str,
        stages: list[str],
        parameters: Mapping[str, Any],
        gains: bool,
    ) -> None:
        settings, task = search.settings, search.data.task
        self.gains = gains
        self.rungs = {
            stage: sorted({min(count, settings.folds) for count in settings.space[stage]["folds"]})
            for stage in stages
            if settings.space.get(stage)
        }
        shared = min((rungs[-1] for rungs in self.rungs.values()), default=0)
        self.steps = sorted({count for rungs in self.rungs.values() for count in rungs if count <= shared})
        measure = "AUC" if task.has_classes and settings.select["measure"] == "auc" else task.measure.replace("_", " ")
        self._metric = f"gain in validation {measure} over the twin" if gains else f"validation {measure}"
        self._database, self._name = database, search.title + suffix
        self._names = {key: name for key, (name, _) in parameters["keys"].items()}
        self._wanted = {name: json_to_distribution(text) for name, text in parameters["keys"].values()}
        self._strengths = parameters["strengths"]
        self._open()
        if self._study.metric_names != [self._metric]:
            self.replace()

    def replace(self) -> None:
        optuna.delete_study(study_name=self._name, storage=self._database)
        self._open()

    def add(self, verdict: Verdict, result: _Result, stage: str, fits: list[Record]) -> None:
        values = {self._names[key]: as_choice(value) for key, value in verdict.point.items() if key in self._names}
        notes: dict[str, Any] = {"config": verdict.config, "stage": stage, "folds": len(fits)}
        if RELATIVE_STRENGTH in values:
            notes["strength"] = strength = values.pop(RELATIVE_STRENGTH)
            low, high = self._strengths.get(values.get("method"), (0, 0))
            if strength > 0 and high > low:
                values[RELATIVE_STRENGTH] = min(max(math.log(strength / low) / math.log(high / low), 0), 1)
        if verdict.state == "failed":
            notes["error"] = next((fit.error for fit in fits if fit.error), "")
        params = {name: value for name, value in values.items() if _holds(self._distributions[name], value)}
        trial = optuna.trial.create_trial(
            state=result.state,
            value=result.value,
            params=params,
            distributions={name: self._distributions[name] for name in params},
            intermediate_values=result.steps,
            user_attrs=notes | {name: value for name, value in values.items() if name not in params},
        )
        if fits:
            trial.datetime_start = datetime.fromtimestamp(min(fit.finished - fit.seconds for fit in fits))
            trial.datetime_complete = datetime.fromtimestamp(max(fit.finished for fit in fits))
        self._study.add_trial(trial)
        self.shown[verdict.config] = result

    def _open(self) -> None:
        self._study = optuna.create_study(
            storage=self._database, study_name=self._name, direction="maximize", load_if_exists=True
        )
        if not self._study.metric_names:
            self._study.set_metric_names([self._metric])
        self.shown: dict[str, _Result] = {}
        self._distributions = dict(self._wanted)
        for trial in self._study.get_trials(deepcopy=False):
            if "config" in trial.user_attrs:
                self.shown[trial.user_attrs["config"]] = _Result(trial.state, trial.value, trial.intermediate_values)
            # A censor's own ranges may have changed since the study began, and Optuna refuses a second set of choices.
            self._distributions |= trial.distributions


def importances(trials: list[FrozenTrial]) -> dict[str, float]:
    """Each parameter's share of the variance within the last stage, as the report finds it.

    The dashboard's own estimate leaves out the pruned trials, which are those that show what does not work.
    """
    import pandas as pd

    from autotransfer.selection.importance import importance

    scored = [trial for trial in trials if trial.intermediate_values and trial.state != TrialState.FAIL]
    stages = {trial.user_attrs.get("stage") for trial in scored}
    last = next((stage for stage in reversed(STAGES) if stage in stages), None)
    scored = [trial for trial in scored if trial.user_attrs.get("stage") == last]
    if not scored:
        return {}
    folds = min(max(trial.intermediate_values) for trial in scored)
    table = pd.DataFrame([{"method": ""} | trial.params for trial in scored])
    varied = [key for key in table if key == "method" or table[key].nunique() > 1]
    shares = importance(table[varied], pd.Series([trial.intermediate_values.get(folds) for trial in scored]), "method")
    return dict(zip(shares["setting"], map(float, shares["share"]), strict=True))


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
