"""The copies in MLflow and Optuna, made in this process and read through their own clients."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import mlflow
import optuna
import pytest
from mlflow import MlflowClient

from autotransfer.tracking import mirror_files
from autotransfer.tracking.mirror_files import create_embedded, empty_database
from autotransfer.tracking.mlflow_runs import MlflowRuns
from autotransfer.tracking.optuna_study import OptunaStudy
from autotransfer.tracking.run_contents import fit_name, search_metrics
from autotransfer.tracking.study_parameters import study_parameters


@pytest.fixture
def uri(folder):
    """An absolute one, since MLflow keeps a connection for each that it has seen."""
    shutil.copyfile(empty_database(MlflowClient), "mlflow.db")
    yield f"sqlite:///{folder.path / 'mlflow.db'}"
    mlflow.set_tracking_uri(None)


def copy(mirror):
    while mirror.advance():
        pass
    mirror.end(True)
    return mirror


def fit_runs(uri, ledger):
    client = MlflowClient(uri)
    experiment = client.get_experiment_by_name(ledger.search().title)
    runs = client.search_runs([experiment.experiment_id], "tags.kind = 'fit'")
    assert sorted(run.data.tags["fit"] for run in runs) == sorted(map(fit_name, ledger.records()))
    return {run.data.tags["fit"]: run for run in runs}


def change_ledger(statement, *values):
    with closing(sqlite3.connect("ledger.db")) as connection, connection:
        assert connection.execute(statement, values).rowcount


def replace_first_fit(ledger, score):
    """As a resumed search does when it runs a fit again."""
    first, *_, last = ledger.records()
    scores = json.dumps({split: dict.fromkeys(subjects, score) for split, subjects in first.scores.items()})
    statement = "UPDATE autotransfer_fits SET number = ?, finished = finished + 60, scores = ? WHERE number = ?"
    change_ledger(statement, last.number + 1, scores, first.number)
    return fit_name(first)


def test_a_replaced_fit_shows_its_new_result_and_the_others_keep_their_runs(uri, ledger):
    mirror = copy(MlflowRuns(uri, ledger, ledger.search()))
    before = fit_runs(uri, ledger)
    while_open = replace_first_fit(ledger, 0.125)
    copy(mirror)
    on_resume = replace_first_fit(ledger, 0.375)
    copy(MlflowRuns(uri, ledger, ledger.search()))
    after = fit_runs(uri, ledger)
    assert after[while_open].data.metrics["test_balanced_accuracy"] == 0.125
    assert after[on_resume].data.metrics["test_balanced_accuracy"] == 0.375
    assert {name for name in after if after[name].info.run_id != before[name].info.run_id} == {while_open, on_resume}


def test_a_deleted_experiment_comes_back_without_its_replaced_runs(uri, ledger):
    mirror = copy(MlflowRuns(uri, ledger, ledger.search()))
    replaced = replace_first_fit(ledger, 0.125)
    copy(mirror)
    MlflowClient(uri).delete_experiment(fit_runs(uri, ledger)[replaced].info.experiment_id)
    added = replace_first_fit(ledger, 0.375)
    copy(MlflowRuns(uri, ledger, ledger.search()))
    runs = fit_runs(uri, ledger)
    assert [runs[name].data.metrics["test_balanced_accuracy"] for name in (replaced, added)] == [0.125, 0.375]


def test_a_fit_that_the_ledger_drops_or_renames_loses_its_run(uri, ledger):
    mirror = copy(MlflowRuns(uri, ledger, ledger.search()))
    dropped, renamed, *_ = ledger.records()
    change_ledger("DELETE FROM autotransfer_fits WHERE number = ?", dropped.number)
    change_ledger("UPDATE autotransfer_fits SET seed = 77 WHERE number = ?", renamed.number)
    copy(mirror)
    assert not {fit_name(dropped), fit_name(renamed)} & set(fit_runs(uri, ledger))


def test_the_further_figures_of_a_summary_are_logged_where_present(folder):
    def figure(mean):
        return {"mean": mean, "q25": mean / 2, "interval": [0, 1], "subjects": {}}

    summary = json.loads(Path("summary.json").read_text())
    without = search_metrics(summary)
    calibrated = [{"trials_per_class": 5, "before": figure(0.6), "after": figure(0.9)}]
    summary["adaptation"] = {"unlabelled": figure(0.8), "online": None, "calibrated": calibrated}
    summary["metrics"] = {"kappa": figure(0.4), "auc": None}
    summary["by_person"] = {"balanced_accuracy": 0.7, "interval": [0, 1], "auc": None}
    assert search_metrics(summary) == without | {
        "adaptation_unlabelled_mean": 0.8,
        "adaptation_unlabelled_q25": 0.4,
        "adaptation_calibrated_5_before_mean": 0.6,
        "adaptation_calibrated_5_before_q25": 0.3,
        "adaptation_calibrated_5_after_mean": 0.9,
        "adaptation_calibrated_5_after_q25": 0.45,
        "kappa_mean": 0.4,
        "kappa_q25": 0.2,
        "by_person_balanced_accuracy": 0.7,
    }


def test_the_study_is_written_anew_only_if_a_verdict_has_changed(folder, ledger):
    search, storage = ledger.search(), f"sqlite:///{folder.path / 'optuna.db'}"

    def study():
        copy(OptunaStudy(None, ledger, search, study_parameters(search.settings["space"])))
        return optuna.load_study(study_name=search.title, storage=storage)

    study().set_user_attr("note", "mine")
    assert study().user_attrs == {"note": "mine"}
    changed = ledger.verdicts()[0].config
    change_ledger("UPDATE autotransfer_verdicts SET state = 'complete', history = '[0.125]' WHERE config = ?", changed)
    shown = [(trial.user_attrs["config"], trial.value) for trial in study().trials]
    assert shown == [(verdict.config, verdict.history[-1]) for verdict in ledger.verdicts()]
    assert (changed, 0.125) in shown


def test_a_database_that_another_process_creates_meanwhile_is_kept(folder, monkeypatch):
    def slow_schema(_):
        Path("empty").write_text("ours")
        Path("optuna.db").write_text("theirs")
        Path("optuna.db-journal").write_text("their transaction")
        return Path("empty")

    monkeypatch.setattr(mirror_files, "empty_database", slow_schema)
    create_embedded("optuna.db", None)
    assert (Path("optuna.db").read_text(), Path("optuna.db-journal").exists()) == ("theirs", True)
