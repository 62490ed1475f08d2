"""What earlier releases stored still opens. A folder here holds the format of its name: never regenerate it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pydantic import create_model

from autotransfer import InputError, load
from autotransfer.candidates.base import parse_recipe
from autotransfer.candidates.networks.config import Config
from autotransfer.cli.report import report
from autotransfer.features.covariance import Covariance
from autotransfer.reading.read import read_trials
from autotransfer.search import preparation
from autotransfer.spaces import space
from autotransfer.store.folder import RunFolder
from autotransfer.store.formats import FORMAT
from tests.searching import search_in_process

FORMAT_1, FORMAT_2 = (Path(__file__).with_name(name) for name in "12")


@pytest.fixture(params=range(1, FORMAT + 1))
def stored(request, tmp_path):
    return shutil.copytree(Path(__file__).with_name(str(request.param)), tmp_path / "stored")


def search_again(stored, **request):
    trials = read_trials(stored / "trials.npz")
    return search_in_process(trials, stored / "run", space=str(stored / "space.yaml"), **request)


def test_every_model_gives_the_probabilities_that_it_gave(stored):
    X, expected = np.load(stored / "trials.npz")["X"], np.load(stored / "probabilities.npz")
    assert len(expected) == 1 + len(list((stored / "models").iterdir()))
    for folder, probabilities in expected.items():
        np.testing.assert_allclose(load(stored / folder).predict_proba(X), probabilities, atol=1e-3, err_msg=folder)


def test_every_model_is_saved_again_in_the_latest_format_and_predicts_the_same(stored, tmp_path):
    X = np.load(stored / "trials.npz")["X"][:12]
    for folder in (stored / "run/model", *(stored / "models").iterdir()):
        (model := load(folder)).save(tmp_path / "copy")
        assert json.loads((tmp_path / "copy/model.json").read_text())["format"] == 3
        np.testing.assert_array_equal(load(tmp_path / "copy").predict_proba(X), model.predict_proba(X))


def test_a_model_of_format_1_says_that_adapting_needs_a_new_search():
    with pytest.raises(InputError, match="Search again"):
        load(FORMAT_1 / "run").adapt(np.load(FORMAT_1 / "trials.npz")["X"][:24])


def test_an_interrupted_search_goes_on_with_its_own_space_after_the_built_in_one_changed(tmp_path, monkeypatch):
    run = shutil.copytree(FORMAT_1 / "interrupted", tmp_path / "run")
    before = RunFolder(run).ledger().records()
    assert before and RunFolder(run).status()["state"] == "interrupted"
    spaces = space.built_in_spaces() | {"quick": space.built_in_spaces()["default"]}
    for module in (space, preparation):
        monkeypatch.setattr(module, "built_in_spaces", lambda: spaces)
    request = {"epochs": 2, "folds": 3, "trials": 2}
    request["changes"] = {"encoder": ["covariance", "spectrum"], "encoder_options.latent": 8}
    summary = search_in_process(read_trials(FORMAT_1 / "trials.npz"), run, space="quick", **request)
    after = RunFolder(run).ledger().records()
    assert all(record in after for record in before) and summary["fits"] == {"done": len(after), "failed": 0}
    assert {record.stage for record in after} == {"backbone", "tune", "validate"}
    assert any("began with autotransfer 0.1.0" in warning for warning in summary["warnings"])


def test_a_config_keeps_its_id_when_a_release_adds_an_option(monkeypatch):
    recipe = {"encoder": "covariance", "encoder_options": {"bands": 2}}
    before = Config.parse(recipe).id
    monkeypatch.setattr(Covariance, "Options", create_model("Options", __base__=Covariance.Options, added=(int, 1)))
    assert Config.parse(recipe).id == before
    assert Config.parse(recipe | {"encoder_options": {"bands": 2, "added": 2}}).id != before


def test_every_stored_config_keeps_its_id(stored):
    """This fails when a default changes, which would give a stored id another meaning."""
    configs = RunFolder(stored / "run").ledger(None).configs()
    singles = {name: content for name, content in configs.items() if "members" not in content}
    assert singles and [parse_recipe(content).id for content in singles.values()] == list(singles)


def test_status_and_report_read_the_ledger(stored):
    summary = json.loads((stored / "run/summary.json").read_text())
    assert RunFolder(stored / "run").status() == {"state": "finished", "fits": summary["fits"], "error": None}
    report(stored / "run")
    assert summary["selected"]["id"] in (stored / "run/report.html").read_text(encoding="utf-8")


def test_the_same_search_again_trains_nothing_and_gives_the_same_result(stored):
    before, scores = json.loads((stored / "run/summary.json").read_text()), (stored / "run/scores.csv").read_bytes()
    after = search_again(stored, fit=lambda *_: pytest.fail("a finished fit ran again"))
    assert after["selected"] == before["selected"]
    assert after["estimate"]["subjects"] == pytest.approx(before["estimate"]["subjects"])
    assert (stored / "run/scores.csv").read_bytes() == scores


def test_a_larger_budget_extends_the_search(stored):
    before = set((stored / "run/scores.csv").read_text().splitlines())
    search_again(stored, trials=4)
    assert before < set((stored / "run/scores.csv").read_text().splitlines())


def test_an_interrupted_default_search_of_format_2_resumes_as_it_began(tmp_path):
    run = shutil.copytree(FORMAT_2 / "interrupted", tmp_path / "run")
    before, trials = RunFolder(run).ledger().records(), read_trials(FORMAT_2 / "trials.npz")
    summary = search_in_process(trials, run, space="default", folds=3, epochs=2, trials=3)
    after = RunFolder(run).ledger().records()
    assert all(record in after for record in before) and summary["fits"] == {"done": len(after), "failed": 0}
    # What it had finished is not fitted again under another id, and it gains no stage that it did not plan.
    assert {record.stage for record in after if record not in before} <= {"tune", "compare", "validate"}
    assert RunFolder(run).search().data.band is None and len(load(run).predict(trials.X)) == len(trials)


def test_an_online_model_of_format_2_predicts_as_it_did_and_goes_on_learning():
    trials, expected = np.load(FORMAT_2 / "trials.npz"), np.load(FORMAT_2 / "more_probabilities.npz")
    model = load(FORMAT_2 / "online")
    np.testing.assert_allclose(model.predict_proba(trials["X"]), expected["online"], atol=1e-3)
    own = trials["X"][trials["subject"] == trials["subject"][0]]
    np.testing.assert_allclose(model.online().predict_proba(own[:1]), expected["online_continued"][:1], atol=1e-3)


def test_the_mlflow_model_of_format_2_loads_through_the_path_that_it_names(tmp_path):
    """The fixture lacks its copy of that release's code, so today's is used."""
    import mlflow.pyfunc

    folder = shutil.copytree(FORMAT_2 / "mlflow_model", tmp_path / "model")
    (folder / "code").mkdir()
    found = mlflow.pyfunc.load_model(str(folder)).predict(np.load(FORMAT_2 / "trials.npz")["X"])
    expected = np.load(FORMAT_2 / "probabilities.npz")["run"].argmax(1)
    assert np.asarray(found).ravel().tolist() == load(FORMAT_2 / "run").classes_[expected].tolist()
