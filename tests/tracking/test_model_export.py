"""The logged model, on a machine that has its requirements but not this package."""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import mlflow.pyfunc
import numpy as np
import pytest
from packaging.requirements import Requirement

from autotransfer import load
from autotransfer.switches import SILENT
from autotransfer.tracking.model_export import export_model
from tests.service.processes import Command, clean_environment, free_port

# Python runs this as it starts. Whatever is installed here, the package can then come only from the model's folder.
ELSEWHERE = """
import sys
from importlib.machinery import PathFinder

sys.modules.update(dict.fromkeys(["ray", "optuna", "optuna_dashboard", "plotly", "typer", "mne_bids", "h5py"]))


class OnlyTheLoggedCode:
    @staticmethod
    def find_spec(name, path, target=None):
        if name == "autotransfer":
            found = PathFinder.find_spec(name, [entry for entry in sys.path if entry.endswith("logged/code")])
            return found or sys.exit("autotransfer is not installed")


sys.meta_path.insert(0, OnlyTheLoggedCode)
"""


@pytest.fixture
def logged(folder, tmp_path):
    export_model(folder.path / "model", tmp_path / "logged")
    return tmp_path / "logged"


def test_the_requirements_are_releases_on_the_public_index(logged):
    lines = (logged / "requirements.txt").read_text().split()
    names = {Requirement(line).name for line in lines}
    assert {"mlflow", "torch"} <= names and not {"autotransfer", "ray"} & names
    assert not any("+" in line for line in lines)


def test_a_model_that_the_first_release_logged_still_loads_and_predicts(trials_file):
    stored = trials_file.parent
    model = mlflow.pyfunc.load_model(str(stored / "mlflow_model"))
    classes = np.array(load(stored / "run").classes_)
    with np.load(trials_file) as trials, np.load(stored / "probabilities.npz") as released:
        X, subject, probabilities = trials["X"], trials["subject"], released["run"]
    assert len(set(probabilities.argmax(axis=1))) > 1
    np.testing.assert_array_equal(model.predict(X), classes[probabilities.argmax(axis=1)])
    np.testing.assert_array_equal(model.predict({"X": X, "subject": subject}), model.predict(X))
    np.testing.assert_allclose(model.get_raw_model().predict_proba(X), probabilities, atol=1e-3)


@pytest.mark.slow
def test_mlflow_serves_the_model_from_its_own_code(folder, logged, trials_file, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(ELSEWHERE)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = clean_environment() | SILENT | {"PYTHONPATH": str(tmp_path / "site"), "PATH": path}
    port, web = free_port(), build_opener(ProxyHandler({}))
    serve = ["models", "serve", "-m", logged, "--env-manager", "local", "--host", "127.0.0.1", "--port", port]
    server = Command([sys.executable, "-m", "mlflow", *serve], tmp_path, environment)

    def answers():
        with suppress(OSError), web.open(f"http://127.0.0.1:{port}/ping", timeout=5):
            return True

    def ask(inputs):
        body, headers = json.dumps({"inputs": inputs}).encode(), {"Content-Type": "application/json"}
        with web.open(Request(f"http://127.0.0.1:{port}/invocations", body, headers), timeout=300) as answer:
            return json.load(answer)["predictions"]

    with np.load(trials_file) as trials:
        X, subject = trials["X"][::5], trials["subject"][::5]
    expected = load(folder.path).predict(X).tolist()
    try:
        server.until(answers, "the model's server")
        assert len(set(expected)) > 1
        assert ask(X.tolist()) == ask({"X": X.tolist(), "subject": subject.tolist()}) == expected
    finally:
        server.kill_all()
