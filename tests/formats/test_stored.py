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
from autotransfer.store.folder import FORMAT, RunFolder
from tests.searching import search_in_process

FORMAT_1 = Path(__file__).with_name("1")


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


def test_every_model_is_saved_again_as_it_was(stored, tmp_path):
    for folder in (stored / "run/model", *(stored / "models").iterdir()):
        load(folder).save(tmp_path / "copy")
        assert json.loads((tmp_path / "copy/model.json").read_text()) == json.loads((folder / "model.json").read_text())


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
