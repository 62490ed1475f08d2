"""The copies in MLflow and Optuna, made in this process and read through their own clients."""

import json
import math
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path
from unittest import mock

import mlflow
import optuna
import pytest
from mlflow import MlflowClient

from autotransfer.tracking import mirror_files
from autotransfer.tracking.mirror_files import create_embedded, empty_database
from autotransfer.tracking.mlflow_file import has_known_tables
from autotransfer.tracking.mlflow_runs import MlflowRuns
from autotransfer.tracking.optuna_study import OptunaStudy
from autotransfer.tracking.run_contents import fit_name, search_metrics
from autotransfer.tracking.study_parameters import study_parameters


@pytest.fixture(params=["file", "client"])
def uri(folder, request):
    """What makes the mirror write the folder's mlflow.db by itself, or through MLflow's client."""
    create_embedded("mlflow.db")
    yield None if request.param == "file" else here()
    mlflow.set_tracking_uri(None)


def here():
    """An absolute URI, since MLflow keeps a connection for each that it has seen."""
    return f"sqlite:///{Path('mlflow.db').resolve()}"


def copy(mirror):
    while mirror.advance():
        pass
    mirror.end(True)
    return mirror


def fit_runs(ledger):
    client = MlflowClient(here())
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
    before = fit_runs(ledger)
    while_open = replace_first_fit(ledger, 0.125)
    copy(mirror)
    on_resume = replace_first_fit(ledger, 0.375)
    copy(MlflowRuns(uri, ledger, ledger.search()))
    after = fit_runs(ledger)
    assert after[while_open].data.metrics["test_balanced_accuracy"] == 0.125
    assert after[on_resume].data.metrics["test_balanced_accuracy"] == 0.375
    assert {name for name in after if after[name].info.run_id != before[name].info.run_id} == {while_open, on_resume}


def test_a_deleted_experiment_comes_back_without_its_replaced_runs(uri, ledger):
    mirror = copy(MlflowRuns(uri, ledger, ledger.search()))
    replaced = replace_first_fit(ledger, 0.125)
    copy(mirror)
    MlflowClient(here()).delete_experiment(fit_runs(ledger)[replaced].info.experiment_id)
    added = replace_first_fit(ledger, 0.375)
    copy(MlflowRuns(uri, ledger, ledger.search()))
    runs = fit_runs(ledger)
    assert [runs[name].data.metrics["test_balanced_accuracy"] for name in (replaced, added)] == [0.125, 0.375]


def test_a_fit_that_the_ledger_drops_or_renames_loses_its_run(uri, ledger):
    mirror = copy(MlflowRuns(uri, ledger, ledger.search()))
    dropped, renamed, *_ = ledger.records()
    change_ledger("DELETE FROM autotransfer_fits WHERE number = ?", dropped.number)
    change_ledger("UPDATE autotransfer_fits SET seed = 77 WHERE number = ?", renamed.number)
    copy(mirror)
    assert not {fit_name(dropped), fit_name(renamed)} & set(fit_runs(ledger))


def test_the_file_gets_the_rows_that_mlflows_client_writes(folder, ledger):
    def every_row():
        """Of every table. A run is known by its name, and the times that the mirror takes itself are left out."""
        with closing(sqlite3.connect("mlflow.db")) as database, database:
            database.execute("UPDATE experiments SET creation_time = 0, last_update_time = 0")
            database.execute("UPDATE runs SET deleted_time = deleted_time > 0")
            database.execute("UPDATE runs SET end_time = end_time > 0 WHERE name = ?", [search.name])
            for table in ("metrics", "latest_metrics"):
                database.execute(f"UPDATE {table} SET timestamp = 0 WHERE timestamp > ?", [1000 * began])
            rows = "\n".join(line for line in database.iterdump() if line.startswith("INSERT"))
            for run, name in database.execute("SELECT run_uuid, name FROM runs"):
                rows = rows.replace(run, name)
            for (made,) in database.execute("SELECT dataset_uuid FROM datasets UNION SELECT input_uuid FROM inputs"):
                rows = rows.replace(made, "an id")
        return sorted(rows.splitlines())

    began, search, written = time.time(), ledger.search(), []
    odd = json.dumps({"train_loss": [1.5, math.inf, -math.inf, math.nan], "other": [math.nan, 2]})
    change_ledger("UPDATE autotransfer_fits SET curves = ? WHERE number = 1", odd)
    change_ledger("UPDATE autotransfer_fits SET error = 'It broke.', scores = '{}' WHERE number = 2")
    for uri in (None, here()):
        Path("mlflow.db").unlink(missing_ok=True)
        create_embedded("mlflow.db")
        for seed in (77, 78):
            change_ledger("UPDATE autotransfer_fits SET seed = ? WHERE number = 3", seed)
            copy(MlflowRuns(uri, ledger, search))
        written.append(every_row())
    mlflow.set_tracking_uri(None)
    assert has_known_tables() and len(written[0]) > 20 * len(ledger.records())
    assert written[0] == written[1]
    files = [sorted(p.relative_to(run) for p in run.rglob("*")) for run in Path("mlflow-artifacts").iterdir()]
    assert files[0] == files[1] and Path("artifacts/model/MLmodel") in files[0]


def test_a_file_with_unknown_columns_is_left_to_the_client(folder, ledger):
    create_embedded("mlflow.db")
    with closing(sqlite3.connect("mlflow.db")) as database:
        database.execute("ALTER TABLE runs ADD COLUMN novelty TEXT")
    with mock.patch("autotransfer.tracking.mlflow_client.ClientExperiment") as client:
        client.return_value.runs.return_value = []
        MlflowRuns(None, ledger, ledger.search())
    client.assert_called_once_with("sqlite:///mlflow.db", ledger.search().title)


def test_an_empty_database_is_made_once_or_where_it_cannot_be_kept_each_time(tmp_path, monkeypatch):
    def in_a_new_process():
        return empty_database.__wrapped__("optuna").read_text()

    made = iter("123")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(mirror_files, "_create_tables", lambda _, url: Path(url[10:]).write_text(next(made)))
    monkeypatch.setattr(mirror_files, "cache_from_source", lambda _: tmp_path / "cache" / "module.pyc")
    (tmp_path / "cache").touch()
    assert in_a_new_process() == "1"
    (tmp_path / "cache").unlink()
    assert [in_a_new_process(), in_a_new_process()] == ["2", "2"]
    monkeypatch.setattr(mirror_files, "version", lambda _: "99")
    assert in_a_new_process() == "3"


def test_the_further_figures_of_a_summary_are_logged_where_present(folder):
    def figure(mean):
        return {"mean": mean, "q25": mean / 2, "interval": None, "subjects": {}}

    summary = json.loads(Path("summary.json").read_text())
    without = search_metrics(summary)
    calibrated = [{"trials_per_class": 5, "before": figure(0.6), "after": figure(0.9)}]
    summary["adaptation"] = {"unlabelled": figure(0.8), "online": None, "calibrated": calibrated}
    summary["metrics"] = {"kappa": figure(0.4) | {"interval": [0.3, 0.5]}, "auc": None, "mae": 2.5}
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
        "kappa_low": 0.3,
        "kappa_high": 0.5,
        "mae": 2.5,
        "by_person_balanced_accuracy": 0.7,
    }


def test_the_study_is_written_anew_only_if_a_verdict_has_changed(folder, ledger):
    search, storage = ledger.search(), f"sqlite:///{folder.path / 'optuna.db'}"

    def study():
        copy(OptunaStudy(None, ledger, search, study_parameters(search.settings.space)))
        return optuna.load_study(study_name=search.title, storage=storage)

    study().set_user_attr("note", "mine")
    assert study().user_attrs == {"note": "mine"}
    changed = ledger.verdicts()[0].config
    change_ledger("UPDATE autotransfer_verdicts SET state = 'failed', history = '[]' WHERE config = ?", changed)
    shown = [(trial.user_attrs["config"], trial.state.name) for trial in study().trials]
    assert [config for config, _ in shown] == [verdict.config for verdict in ledger.verdicts()]
    assert (changed, "FAIL") in shown and study().user_attrs == {}


def test_a_database_that_another_process_creates_meanwhile_is_kept(folder, monkeypatch):
    def slow_schema(_):
        Path("empty").write_text("ours")
        Path("optuna.db").write_text("theirs")
        Path("optuna.db-journal").write_text("their transaction")
        return Path("empty")

    monkeypatch.setattr(mirror_files, "empty_database", slow_schema)
    create_embedded("optuna.db")
    assert (Path("optuna.db").read_text(), Path("optuna.db-journal").exists()) == ("theirs", True)
