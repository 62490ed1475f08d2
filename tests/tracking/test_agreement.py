"""The dashboards say what the report says: Optuna of the tuning, and MLflow of the selection."""

import json
from contextlib import chdir, closing
from dataclasses import replace
from types import SimpleNamespace

import mlflow
import numpy as np
import optuna
import pandas as pd
import pytest
from pytest import approx

from autotransfer.analysis.comparisons import Comparisons
from autotransfer.candidates.fit import run_fit
from autotransfer.candidates.networks.censors.base import censors
from autotransfer.report.figures.settings import settings
from autotransfer.store.folder import RunFolder
from autotransfer.store.results import Results
from autotransfer.tracking.mlflow_runs import MlflowRuns
from autotransfer.tracking.optuna_study import OptunaStudy, importances
from autotransfer.tracking.run_contents import fit_metrics, metric_names
from autotransfer.tracking.study_parameters import study_parameters
from autotransfer.trials.simulate import simulate
from tests.searching import search_in_process, write_space
from tests.service.spaces import STACKED
from tests.tracking.test_copies import copy, here

METHODS = ("coral", "mmd")
TUNE = {"sampler": "random", "trials": 10, "round": 10, "folds": [1, 2], "parameters": {"censor": list(METHODS)}}


def with_coral_ruined(data, fit):
    """The method decides the score, and λ does not."""
    outcome = run_fit(data, fit)
    if fit.config.censor != "coral":
        return outcome
    return replace(outcome, arrays=outcome.arrays | {"validation": np.ones_like(outcome.arrays["validation"])})


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    parent, space = tmp_path_factory.mktemp("agreement"), STACKED | {"tune": TUNE}
    space |= {"backbone": STACKED["backbone"] | {"parameters": {"encoder": ["covariance"]}}}
    out = parent / "run"
    summary = search_in_process(simulate(subjects=6), out, space=write_space(parent, space), fit=with_coral_ruined)
    ledger = RunFolder(out).ledger()
    with closing(ledger.database):
        with chdir(out):
            search = ledger.search()
            copy(MlflowRuns(None, ledger, search))
            copy(OptunaStudy(None, ledger, search, study_parameters(search.settings.space)))
        study = optuna.load_study(study_name=None, storage=f"sqlite:///{out}/optuna.db")
        yield SimpleNamespace(path=out, summary=summary, ledger=ledger, study=study)


def test_every_value_is_a_gain_over_the_twin_on_the_same_two_folds(searched):
    scores = pd.read_csv(searched.path / "scores.csv").query("split == 'validation' and fold < 2")
    means = scores.drop_duplicates(["config", "subject"]).groupby("config")["balanced_accuracy"].mean()
    twins = Comparisons(Results(searched.ledger)).twins
    valued = [trial for trial in searched.study.trials if trial.value is not None]
    assert {trial.user_attrs["stage"] for trial in valued} == {"head_tune", "tune"}
    for trial in valued:
        config = trial.user_attrs["config"]
        assert trial.value == approx(means[config] - means[twins[config]], abs=1e-5)
    pruned = [trial for trial in searched.study.trials if trial.state.name == "PRUNED"]
    assert pruned and all(trial.value is None and list(trial.intermediate_values) == [1] for trial in pruned)


def test_the_best_trial_is_as_good_as_any_that_the_report_compares_with_its_twin(searched):
    values = {trial.user_attrs["config"]: trial.value for trial in searched.study.trials}
    compared = searched.summary["statistics"]["censoring"]["pairs"]
    assert max(values[config] for config in compared if values[config] is not None) == searched.study.best_value


def test_strength_is_on_each_methods_own_scale(searched):
    for trial in searched.study.trials:
        method = trial.params["method"]
        low, high = censors[method].strengths if method in METHODS else (0.3, 30)
        strength = searched.ledger.config(trial.user_attrs["config"])["strength"]
        assert trial.user_attrs["strength"] == strength
        assert low * (high / low) ** trial.params["relative_strength"] == approx(strength, rel=1e-4)


def test_the_importances_are_the_reports(searched):
    (figure,) = [each for each in settings(Comparisons(Results(searched.ledger))) if "tune" in each.title]
    shown = importances(searched.study.trials)
    assert next(iter(shown)) == "method" and shown["method"] > 0.5 > shown["relative_strength"]
    assert list(shown.values())[:2] == approx(list(figure.data[0]["x"])[:2], abs=1e-3)


def test_mlflow_has_a_run_for_each_row_of_the_leaderboard_and_follows_a_change(searched, monkeypatch):
    monkeypatch.chdir(searched.path)
    client = mlflow.MlflowClient(here())

    def candidates():
        return {run.data.tags["candidate"]: run for run in client.search_runs(["1"], "tags.kind = 'candidate'")}

    rows, runs = searched.summary["leaderboard"], candidates()
    assert runs.keys() == {row["id"] for row in rows} and "stack" in {row["kind"] for row in rows}
    for row in rows:
        run = runs[row["id"]]
        assert (run.info.run_name, run.data.params["kind"]) == (row["name"], row["kind"])
        assert run.data.metrics["validation_q25"] == row["validation"]["q25"]
        assert run.data.tags["selected"] == json.dumps(row["id"] == searched.summary["selected"]["id"])
    changed = searched.summary | {"leaderboard": [rows[0], rows[1] | {"name": "renamed"}]}
    (searched.path / "summary.json").write_text(json.dumps(changed))
    copy(MlflowRuns(None, searched.ledger, searched.ledger.search()))
    assert sorted(run.info.run_name for run in candidates().values()) == sorted([rows[0]["name"], "renamed"])
    assert candidates()[rows[0]["id"]].info.run_id == runs[rows[0]["id"]].info.run_id


def test_the_parent_names_the_data_the_interval_the_verdict_and_the_signature(searched, monkeypatch):
    monkeypatch.chdir(searched.path)
    (parent,) = mlflow.MlflowClient(here()).search_runs(["1"], "tags.kind = 'search'")
    (used,), X = parent.inputs.dataset_inputs, simulate(subjects=6).X
    assert json.loads(used.dataset.profile)["features_shape"] == list(X.shape)
    assert [parent.data.metrics[f"estimate_{end}"] for end in ("low", "high")] == searched.summary["estimate"][
        "interval"
    ]
    assert parent.data.tags["censoring"] == searched.summary["statistics"]["censoring"]["verdict"]
    signature = mlflow.models.Model.load(f"mlflow-artifacts/{parent.info.run_id}/artifacts/model").signature
    assert signature.inputs.inputs[0].shape == (-1, *X.shape[1:]) and signature.outputs.inputs[0].shape == (-1,)


def test_thousands_of_people_get_no_metric_each(searched):
    names = [f"person {number}" for number in range(3000)]
    record = replace(searched.ledger.records()[0], scores={"test": dict.fromkeys(names, 0.25)}, metrics={})
    assert fit_metrics(record, metric_names(names), "skill") == {"test_skill": 0.25}
