import json
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

from autotransfer import CensoredClassifier
from autotransfer.cli import app
from autotransfer.trials.simulate import simulate


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, trials = tmp_path_factory.mktemp("saved"), simulate(subjects=3, trials=10, channels=2, samples=32)
    label, subject = (trials.y == "left") + 7, np.where(trials.subject == "S03", "[red]3", trials.subject)
    CensoredClassifier("log_power", epochs=2).fit(trials.X[:20], label[:20], groups=subject[:20]).save(folder / "model")
    np.savez(folder / "people.npz", X=trials.X[10:], y=label[10:], subject=subject[10:])
    return folder


@pytest.fixture
def search(saved, tmp_path):
    shutil.copytree(saved / "model", tmp_path / "model")
    (tmp_path / "summary.json").write_text("{}")
    return tmp_path


def run(*arguments):
    result = CliRunner().invoke(app, ["robustness", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0
    return result


def test_the_tables_go_to_stdout_and_the_warning_to_stderr(saved):
    result = run(saved / "model", saved / "people.npz")
    assert all(word in result.stdout for word in ("Mean corruption error", "mains_hum", "pgd_0.1", "[red]3"))
    assert "trained on 1 of the 2 subjects" in result.stderr and "Warning" not in result.stdout
    assert not list(saved.rglob("robustness.json"))


@pytest.mark.parametrize("inside", ["", "model"])
def test_json_is_printed_and_stored_with_the_search(saved, search, inside):
    figures = json.loads(run(search / inside, saved / "people.npz", "--json").stdout)
    assert list(figures["attacks"]) == ["pgd_0.02", "pgd_0.1", "cw"] and len(figures["corruptions"]) == 7
    assert json.loads((search / "robustness.json").read_text()) == figures


def test_a_folder_that_cannot_be_written_costs_only_a_warning(saved, search):
    (search / "robustness.json").mkdir()
    result = run(search, saved / "people.npz", "--json")
    assert "clean" in json.loads(result.stdout) and "could not be stored" in result.stderr
