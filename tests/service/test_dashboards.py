"""What MLflow and Optuna hold of a search, read through their own clients and seen in a browser."""

import json
import os
import re
import shutil
import signal
import socket
import sys
from collections import Counter
from contextlib import closing, suppress
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from autotransfer import load
from autotransfer.store.folder import RunFolder
from autotransfer.switches import SILENT
from tests.searching import TINY, write_space
from tests.service.processes import Bench, free_port, wait_for

pytestmark = pytest.mark.slow

BACKBONES = {"encoder": ["covariance"], "learning_rate": [0.01, 1e30]}
CENSORS = {"censor": ["mige", "mmd"], "mode": ["marginal", "conditional"]}
SPACE = TINY | {
    "fixed": {"epochs": 3, "encoder_options": {"latent": 8}},
    "backbone": {"parameters": BACKBONES},
    "tune": TINY["tune"] | {"parameters": CENSORS},
}


@pytest.fixture(scope="module")
def searched(inputs, tmp_path_factory):
    """A finished search in which one backbone diverged, moved to another folder afterwards."""
    folder = tmp_path_factory.mktemp("dashboards")
    bench = Bench(folder, inputs.data, write_space(folder, SPACE))
    bench.search("--workers", 0).ends_with(0)
    bench.out = shutil.move(bench.out, folder / "moved")
    yield bench
    for command in bench.commands:
        command.kill_all()


@pytest.fixture(scope="module")
def shown(searched):
    """The `ui` command, and the address that it printed for each product."""
    command = searched.autotransfer("ui", searched.out, "--mlflow-port", 0, "--optuna-port", 0)
    command.until(lambda: command.stdout.count("http") == 2, "both addresses")
    return command, dict(line.split() for line in command.stdout.splitlines())


def title_of(bench):
    ledger = RunFolder(bench.out).ledger()
    with closing(ledger.database):
        return ledger.search().title


def runs_of(uri, bench):
    from mlflow import MlflowClient

    client = MlflowClient(uri)
    experiment = client.get_experiment_by_name(title_of(bench))
    return client, client.search_runs([experiment.experiment_id]) if experiment else []


def test_mlflow_holds_each_fit_under_a_parent_whose_model_loads(searched, shown, inputs):
    import mlflow.pyfunc

    client, runs = runs_of(f"sqlite:///{searched.out}/mlflow.db", searched)
    (parent,) = [run for run in runs if run.data.tags["kind"] == "search"]
    fits = [run for run in runs if run.data.tags["kind"] == "fit"]
    assert {run.data.tags["mlflow.parentRunId"] for run in fits} == {parent.info.run_id}
    counts = searched.summary()["fits"]
    assert Counter(run.info.status for run in fits) == {"FINISHED": counts["done"], "FAILED": counts["failed"]}
    assert all("diverged" in run.data.tags["error"] for run in fits if run.info.status == "FAILED")

    scores = pd.read_csv(searched.out / "scores.csv").query("stage == 'validate' and method == 'mmd' and fold == 2")
    wanted = {"stage": "validate", "fold": "2", "censor": "mmd"}
    (run,) = [run for run in fits if wanted.items() <= run.data.params.items()]
    assert [run.data.metrics[f"{row.split}/{row.subject}"] for row in scores.itertuples()] == approx(
        scores["balanced_accuracy"].tolist(), abs=1e-6
    )
    assert sorted(point.step for point in client.get_metric_history(run.info.run_id, "train_loss")) == [1, 2, 3]

    assert parent.data.metrics["estimate_mean"] == approx(searched.summary()["estimate"]["mean"])
    assert {"summary.json", "report.html"} <= {file.path for file in client.list_artifacts(parent.info.run_id)}
    X = np.load(inputs.data)["X"]
    model = mlflow.pyfunc.load_model(f"{parent.info.artifact_uri}/model")
    assert (model.predict(X) == load(searched.out).predict(X)).all()


def test_optuna_holds_each_tuned_config_with_real_parameters(searched):
    import optuna

    trials = optuna.load_study(study_name=None, storage=f"sqlite:///{searched.out}/optuna.db").trials
    tuned = {record.config for record in searched.records() if record.stage == "tune"}
    assert sorted(trial.user_attrs["config"] for trial in trials) == sorted(tuned)
    for trial in trials:
        assert f"-{trial.params['method']}-" in trial.user_attrs["config"]
        assert {"mode", "length_scale"} <= set(trial.params) and 0 <= trial.params["relative_strength"] <= 1
        assert ("score_estimator" in trial.params) == (trial.params["method"] == "mige")


def test_a_browser_finds_the_search_in_both_dashboards(searched, shown, browser):
    addresses, page = shown[1], browser.new_page(viewport={"width": 1600, "height": 1000})
    assert {urlsplit(address).hostname for address in addresses.values()} == {"127.0.0.1"}
    page.set_default_timeout(120_000)
    page.goto(addresses["MLflow"])
    page.get_by_role("link", name=searched.summary()["leaderboard"][0]["name"], exact=True).wait_for()
    page.goto(addresses["Optuna"])
    page.get_by_text(title_of(searched)).click()
    page.get_by_text(re.compile("Best Trial")).first.wait_for()
    page.locator(".scatterlayer .point").first.wait_for()


def test_the_dashboard_gives_the_reports_importances(searched, shown):
    import optuna

    from autotransfer.tracking.optuna_study import importances

    trials = optuna.load_study(study_name=None, storage=f"sqlite:///{searched.out}/optuna.db").trials
    with build_opener(ProxyHandler({})).open(f"{shown[1]['Optuna']}/api/studies/1/param_importances") as answer:
        (rows,) = json.load(answer)["param_importances"]
    assert {row["name"]: row["importance"] for row in rows} == importances(trials)


def test_a_port_in_use_is_named(searched):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = searched.autotransfer("ui", searched.out, "--optuna-port", taken.getsockname()[1])
        assert "--optuna-port" in command.ends_with(2).stderr


def test_ctrl_c_ends_both_dashboards(shown):
    command = shown[0]
    assert len(command.survivors()) >= 3
    os.killpg(command.process.pid, signal.SIGINT)
    command.ends_with(0, seconds=30).leaves_nothing()


def test_the_search_goes_on_while_mlflow_is_down_and_mlflow_catches_up(bench, undisturbed):
    port = free_port()
    uri = f"http://127.0.0.1:{port}"

    def answers():
        with suppress(OSError), build_opener(ProxyHandler({})).open(f"{uri}/health", timeout=5):
            return True

    def serve():
        flags = ["--backend-store-uri", "sqlite:///server.db", "--host", "127.0.0.1", "--port", port, "--workers", 1]
        switches = SILENT | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        server = bench.start(sys.executable, "-m", "mlflow", "server", *flags, **switches)
        server.until(answers, "MLflow")
        return server

    server = serve()
    bench.switch("hold-tune")
    bench.switch("hold-validate")
    search = bench.search("--tracking-uri", uri, "--workers", 0)
    search.until(lambda: bench.held("tune") and len(runs_of(uri, bench)[1]) > 1, "a fit in MLflow")
    server.kill_all()
    bench.switch("hold-tune", False)
    search.until(lambda: bench.held("validate") and "cannot be written to" in search.stderr, "a warning")
    serve()
    wait_for(lambda: len(runs_of(uri, bench)[1]) > len(bench.records()), "MLflow to catch up")
    bench.switch("hold-validate", False)
    search.ends_with(0)

    assert bench.scores() == undisturbed
    runs = runs_of(uri, bench)[1]
    assert {run.info.status for run in runs} == {"FINISHED"}
    fits = [run.data.tags["fit"] for run in runs if run.data.tags["kind"] == "fit"]
    assert len(fits) == len(set(fits)) == len(bench.records())
    assert len(runs) == len(fits) + len(bench.summary()["leaderboard"]) + 1
