"""The copies and the logged model of a search with exact heads, reused fits and stacks."""

import shutil
import sys
from contextlib import chdir, closing
from pathlib import Path
from types import SimpleNamespace

import mlflow.pyfunc
import numpy as np
import optuna
import pytest
from optuna.distributions import json_to_distribution
from pytest import approx

from autotransfer import load
from autotransfer.analysis.summary import summarise
from autotransfer.execution.remote.delivery import as_text, pack_results, unpack_results
from autotransfer.features.base import encoders
from autotransfer.registry import load_plugin
from autotransfer.report.page import write_report
from autotransfer.request import Request, Services
from autotransfer.search.preparation import resolve_space
from autotransfer.spaces.space import built_in_spaces
from autotransfer.store.folder import RunFolder
from autotransfer.store.results import Results
from autotransfer.tracking import mirrors
from autotransfer.tracking.mlflow_runs import MlflowRuns
from autotransfer.tracking.model_export import export_model
from autotransfer.tracking.optuna_study import OptunaStudy
from autotransfer.tracking.run_contents import fit_name
from autotransfer.tracking.study_parameters import study_parameters
from autotransfer.trials.simulate import simulate
from tests.searching import search_in_process, write_space
from tests.service.spaces import STACKED
from tests.tracking.test_copies import copy, fit_runs, here

PLUGIN = """
from autotransfer import register_encoder
from autotransfer.features.base import encoders

@register_encoder("mine")
class Mine(encoders["covariance"]):
    pass
"""


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    trials, parent = simulate(subjects=6), tmp_path_factory.mktemp("stacked")
    summary = search_in_process(trials, parent / "run", space=write_space(parent, STACKED), write_report=write_report)
    ledger = RunFolder(parent / "run").ledger()
    with closing(ledger.database):
        with chdir(parent / "run"):
            search = ledger.search()
            copy(MlflowRuns(None, ledger, search))
            copy(OptunaStudy(None, ledger, search, study_parameters(search.settings.space)))
        yield SimpleNamespace(path=parent / "run", trials=trials, summary=summary, ledger=ledger)


def test_a_reused_fit_has_one_run_that_names_the_later_stages(searched, monkeypatch):
    monkeypatch.chdir(searched.path)
    runs, ledger = fit_runs(searched.ledger), searched.ledger
    assert {run.data.tags["stage"] for run in runs.values()} >= {"heads", "head_tune", "backbone", "tune", "compare"}
    names = {record.number: fit_name(record) for record in ledger.records()}
    tagged = {(name, s) for name, run in runs.items() for s in run.data.tags.get("reused_in", "").split(", ") if s}
    assert tagged and tagged == {(names[record.number], record.stage) for record in ledger.reused()}


def test_the_parent_has_the_adaptation_figures_and_a_stack_that_predicts(searched, monkeypatch, tmp_path):
    monkeypatch.chdir(searched.path)
    client = mlflow.MlflowClient(here())
    (parent,) = client.search_runs(["1"], "tags.kind = 'search'")
    adaptation, X = searched.summary["adaptation"], searched.trials.X
    assert parent.data.metrics["adaptation_online_mean"] == approx(adaptation["online"]["mean"])
    assert parent.data.metrics["adaptation_calibrated_1_after_mean"] == approx(
        adaptation["calibrated"][0]["after"]["mean"]
    )
    monkeypatch.chdir(tmp_path)
    logged = load_logged(f"{parent.info.artifact_uri}/model", monkeypatch)
    assert len(logged.get_raw_model().networks) > 1
    np.testing.assert_array_equal(logged.predict(X), load(searched.path).predict(X))
    # Its signature must not narrow what it takes.
    np.testing.assert_array_equal(logged.predict({"X": X.astype(float)}), logged.predict(X))


def load_logged(uri, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))  # MLflow puts the model's code first
    return mlflow.pyfunc.load_model(str(uri))


def test_a_personal_model_is_logged_with_its_person(searched, tmp_path, monkeypatch):
    model, X, y = load(searched.path), searched.trials.X[:40], searched.trials.y[:40]
    personal = model.calibrate(X[:20], y[:20])
    personal.save(tmp_path / "anna")
    export_model(tmp_path / "anna", tmp_path / "logged")
    logged = load_logged(tmp_path / "logged", monkeypatch).get_raw_model()
    assert logged.personal
    np.testing.assert_allclose(logged.predict_proba(X), personal.predict_proba(X), atol=1e-5)


def test_a_logged_model_brings_the_plugin_of_its_encoder(searched, tmp_path, monkeypatch):
    description = shutil.copytree(searched.path / "model", tmp_path / "model") / "model.json"
    assert '"encoder": "covariance"' in description.read_text()
    description.write_text(description.read_text().replace('"encoder": "covariance"', '"encoder": "mine"'))
    (tmp_path / "mine.py").write_text(PLUGIN)
    monkeypatch.setattr(encoders, "_classes", {name: encoders[name] for name in encoders})
    load_plugin(tmp_path / "mine.py")
    plugins = mirrors._settings(RunFolder(searched.path), Services())["plugins"]
    export_model(tmp_path / "model", tmp_path / "logged", [Path(file) for file in plugins])
    export_model(tmp_path / "model", tmp_path / "logged")  # as `ui` does
    del encoders._classes["mine"], sys.modules["autotransfer_plugin_mine"]
    (tmp_path / "mine.py").unlink()
    X = searched.trials.X
    predicted = load_logged(tmp_path / "logged", monkeypatch).predict(X)
    np.testing.assert_array_equal(predicted, load(searched.path).predict(X))


def test_the_study_has_the_censored_heads_beside_the_networks(searched):
    trials = optuna.load_study(study_name=None, storage=f"sqlite:///{searched.path}/optuna.db").trials
    records = searched.ledger.records()
    assert {trial.user_attrs["config"] for trial in trials} == {r.config for r in records if "tune" in r.stage}
    assert {trial.params["method"] for trial in trials} == {"between_subjects", "mmd"}
    for trial in trials:
        assert {"encoder", "relative_strength"} <= set(trial.params) and trial.user_attrs["folds"] >= 1
        assert f"{trial.params['encoder']}-{trial.params['method']}-" in trial.user_attrs["config"]


@pytest.mark.parametrize("name", built_in_spaces())
def test_every_built_in_space_has_a_study(name):
    space = resolve_space(Request(Path("unused"), space=name)).as_dict()
    assert all(json_to_distribution(text) for _, text in study_parameters(space)["keys"].values())


def test_a_job_brings_back_all_that_the_summary_and_report_rest_on(searched, tmp_path):
    pack_results(RunFolder(searched.path), None)
    unpack_results(as_text(searched.path), tmp_path)
    ledger = RunFolder(tmp_path).ledger()
    with closing(ledger.database):
        assert ledger.reused() == searched.ledger.reused()
        assert summarise(Results(ledger)) == searched.summary
        write_report(Results(ledger), RunFolder(tmp_path))
