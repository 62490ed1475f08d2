"""A search for values from a trial store: its copy in MLflow, its model, and the commands that take a store."""

import json
from contextlib import closing

import mlflow
import numpy as np
import pandas as pd
from typer.testing import CliRunner

from autotransfer import load
from autotransfer.cli import app
from autotransfer.reading.prepare_store import prepare_store
from autotransfer.reading.read import read_trials
from autotransfer.store.folder import RunFolder
from autotransfer.tracking.mlflow_runs import MlflowRuns
from autotransfer.trials.store import Location
from tests.searching import search_in_process, write_space
from tests.tracking.test_copies import copy, here
from tests.tracking.test_stacked_search import load_logged

SPACE = {"folds": 3, "baselines": "none", "heads": {"parameters": {"encoder": ["band_power"]}}}


def test_values_from_a_store_are_tracked_and_served(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    y = rng.uniform(1, 3, 120)
    X = (rng.standard_normal((120, 2, 64)) * y[:, None, None]).astype(np.float32)
    np.savez("all.npz", X=X, y=y, subject=np.arange(120) // 20, sfreq=64)
    prepare_store("all.npz", {}, Location("store"))
    summary = search_in_process(read_trials("store"), tmp_path / "run", space=write_space(tmp_path, SPACE))

    def run(*command):
        return CliRunner().invoke(app, command, catch_exceptions=False).stdout

    assert "120" in run("inspect", "store")
    assert json.loads(run("evaluate", "run", "store", "--json")) == json.loads(
        run("evaluate", "run", "all.npz", "--json")
    )
    run("predict", "run", "store", "--out", "answers.csv")
    np.testing.assert_allclose(pd.read_csv("answers.csv")["prediction"], load("run").predict(X), atol=1e-3)

    monkeypatch.chdir(tmp_path / "run")
    ledger = RunFolder(tmp_path / "run").ledger()
    with closing(ledger.database):
        copy(MlflowRuns(None, ledger, ledger.search()))
    client = mlflow.MlflowClient(here())
    (parent,) = client.search_runs(["1"], "tags.kind = 'search'")
    assert parent.data.metrics["estimate_mean"] == summary["estimate"]["mean"] > 0.3
    assert all("validation_skill" in fit.data.metrics for fit in client.search_runs(["1"], "tags.kind = 'fit'"))
    logged = load_logged(f"{parent.info.artifact_uri}/model", monkeypatch)
    (output,), predicted = logged.metadata.signature.outputs.inputs, logged.predict(X)
    np.testing.assert_array_equal(predicted, load(tmp_path / "run").predict(X))
    assert (output.type, len(output.shape)) == (predicted.dtype, predicted.ndim)
