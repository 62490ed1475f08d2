import json
import re
import subprocess
import sys
from contextlib import closing
from xml.etree import ElementTree

import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

from autotransfer.cli import app
from autotransfer.errors import InputError, SearchError
from autotransfer.store.folder import RunFolder
from tests.report.planted import HOSTILE, SPACE, TRAIN_ACCURACY, planted_search
from tests.report.reading import check_in_browser, figures, undocumented, words

ROBUSTNESS = {
    "data": HOSTILE,
    "trials": 50,
    "chance": 0.5,
    "clean": 0.8,
    "corruptions": {"drift": 0.7},
    "attacks": {"cw": 0.3},
    "attacked": {"trials": 20, "clean": 0.75},
    "warnings": ["These figures flatter it."],
}
GAINS = {0.1: 0.0, 1: 0.15, 10: -0.15}


def accuracy(fit):
    """Backbones and folds differ by more than censors do, so a comparison across them would show."""
    config = fit.config
    if (config.censor, config.strength) == ("adversarial", 10):
        return None
    plain = 0.6 + 0.15 * (config.encoder == "covariance") + 0.08 * (-1) ** fit.fold.index
    return plain + (GAINS[config.strength] if config.censor == "mmd" else 0)


def rebuild(folder):
    return CliRunner().invoke(app, ["report", str(folder)], catch_exceptions=False)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "run"
    planted_search(folder, accuracy, subjects=20, holdout=("S19", "S20"))
    (folder / "robustness.json").write_text(json.dumps(ROBUSTNESS))
    rebuild(folder)
    return folder


@pytest.fixture(scope="module")
def summary(run):
    return json.loads((run / "summary.json").read_text())


def test_sweeps_show_the_planted_gains_whatever_the_backbone_and_fold(run):
    (dots,) = [trace for trace in figures(run)["Sweep of mmd"]["data"] if trace["mode"] == "markers"]
    assert sorted(dots["x"]) == sorted([*GAINS] * 2)  # one for each length scale
    assert dots["y"] == approx([GAINS[strength] for strength in dots["x"]], abs=0.06)
    assert "from the first folds of the search's 3" in words(run)


def test_the_figures_agree_with_the_score_table(run, summary):
    drawn, scores = figures(run), pd.read_csv(run / "scores.csv").query("stage == 'validate' and split == 'test'")
    means = scores.groupby("config")["balanced_accuracy"].mean()

    def row_means(title):
        return dict(zip(drawn[title]["layout"]["yaxis"]["ticktext"], drawn[title]["data"][-1]["x"], strict=True))

    mmd = means[scores.query("method == 'mmd'")["config"].iloc[0]]
    assert row_means("Test scores by method")["mmd"] == approx(mmd, abs=1e-4)
    assert row_means("Generalisation ratio")["mmd"] == approx(mmd / TRAIN_ACCURACY, abs=1e-4)
    twin = summary["statistics"]["censoring"]["pairs"][scores.query("method == 'mmd'")["config"].iloc[0]]["twin"]
    assert row_means("Generalisation ratio")["their twin, no censor"] == approx(means[twin] / TRAIN_ACCURACY, abs=1e-4)
    assert drawn["Test scores by subject"]["data"][-1]["y"] == approx(sorted(summary["estimate"]["subjects"].values()))
    assert next(iter(drawn)) == "Leaderboard"
    first = next(trace for trace in drawn["Leaderboard"]["data"] if trace["y"][0] == 0)
    assert first["x"][0] == approx(means[summary["selected"]["id"]], abs=1e-4)
    matrix = drawn["Confusion matrix of the chosen candidate"]["data"][0]["z"]
    assert (matrix[0][0] + matrix[1][1]) / 2 == approx(means[summary["selected"]["id"]], abs=1e-4)
    assert drawn["Attacks"]["data"][0]["x"] == [0.75, 0.3]


def test_the_backbone_is_one_setting_of_the_tune_stage(tmp_path):
    tune = {"sampler": "random", "trials": 16, "parameters": {"censor": ["mmd"], "mode": ["marginal", "conditional"]}}
    planted_search(
        tmp_path / "run", lambda fit: 0.6 + 0.3 * (fit.config.encoder == "spectrum"), space=SPACE | {"tune": tune}
    )
    drawn = figures(tmp_path / "run")["Settings in the tune stage, 16 configs"]
    assert (
        drawn["layout"]["yaxis"]["ticktext"][0] == "backbone" and "encoder" not in drawn["layout"]["yaxis"]["ticktext"]
    )
    assert drawn["data"][0]["x"][0] > 0.9 and "best: spectrum" in drawn["data"][0]["text"][0]


def test_the_page_says_what_went_wrong_and_how_to_repeat_it(run, summary):
    text = words(run)
    assert f"1 fit failed: FloatingPointError: {HOSTILE} diverged" in text
    assert f"Subject {HOSTILE} has a flat channel." in text and "These figures flatter it." in text
    assert "--space space.yaml --seed 0 --holdout S19,S20" in text and "autotransfer predict . NEW_DATA" in text
    assert str(run) not in text and "Not measured" not in text
    assert "1,800 trials of 18 subjects" in text and f"accuracy was {summary['estimate']['mean']:.3f}" in text
    assert text.count("share training data") == text.count("optimistic") == 1


def test_the_manual_names_every_key_of_the_summary(summary):
    assert not undocumented(summary)


def test_the_command_rebuilds_the_same_page_without_ray_or_the_dashboards(run):
    before = (run / "report.html").read_bytes()
    (run / "report.html").unlink()
    script = "import sys; from autotransfer.cli import app; app(sys.argv[1:], standalone_mode=False); "
    script += "print({'ray', 'mlflow', 'optuna'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", script, "report", run], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == [str(run / "report.html"), "set()"]
    assert (run / "report.html").read_bytes() == before


def test_a_validated_sweep_is_drawn_from_every_fold_and_gets_levenes_test(tmp_path):
    tune = {"parameters": {"censor": ["adversarial", "mmd"], "strength": [0.1, 0.3, 1, 3, 10, 30]}}
    space = {"folds": 3, "fixed": {"encoder": "covariance"}, "tune": tune, "validate": {"top": "all", "seeds": 2}}

    def fragile(fit):
        return 0.9 - 0.3 * (fit.config.censor == "adversarial" and fit.config.strength > 1) * bool(fit.fold.index)

    between = planted_search(tmp_path / "run", fragile, space=space)["statistics"]["between_censors"]
    assert figures(tmp_path / "run")["Sweep of adversarial"]["data"][-1]["y"] == approx([0] * 3 + [-0.2] * 3, abs=0.04)
    assert between["spread"]["mmd"]["p"] < 0.001 and between["peak"]["mmd"]["p"] is None  # three folds
    assert "from the validate stage" in words(tmp_path / "run")


def test_every_figure_and_table_of_an_aligned_search_is_marked(tmp_path):
    planted_search(tmp_path / "run", subjects=4, align=True)
    tables = re.findall(r'class="table.*\s*<summary>(.*)</summary>', (tmp_path / "run/report.html").read_text())
    assert len(tables) > 5 and all(title.endswith("(aligned)") for title in (*tables, *figures(tmp_path / "run")))
    assert "too few to test" in words(tmp_path / "run")


@pytest.mark.parametrize(("fits", "chosen"), [(0, False), (5, False), (24, True)])
def test_an_unfinished_search_has_a_report(tmp_path, fits, chosen):
    def until_interrupted(fit):
        started.append(fit)
        if len(started) > fits:
            raise KeyboardInterrupt
        return 0.7

    started, folder = [], tmp_path / "run"
    with pytest.raises(KeyboardInterrupt):
        planted_search(
            folder, until_interrupted, space=SPACE | {"tune": SPACE["tune"] | {"folds": 1}, "validate": {"top": 2}}
        )
    assert "has not finished" in rebuild(folder).stderr
    text = words(folder)
    assert "This search was interrupted." in text and f"{fits} fits" in text
    assert ("On a new person, expect" in text) == chosen and "autotransfer predict" not in text


def test_a_failed_running_or_killed_search_is_called_that_and_its_storage_stays_out(tmp_path):
    folder = RunFolder(tmp_path / "run")
    with pytest.raises(SearchError):
        planted_search(folder.path, lambda fit: None)
    ledger = folder.ledger()
    with closing(ledger.database):
        ledger.update(error="The ledger postgresql://ann@db.invalid/eeg cannot be used")
        rebuild(folder.path)
        assert "This search failed." in words(folder.path)
        assert not re.search(r"db\.invalid|ledger\.db", (folder.path / "report.html").read_text())
        ledger.update(state="running")
    rebuild(folder.path)
    assert "was interrupted" in words(folder.path)
    with folder.claim(None):
        rebuild(folder.path)
    assert "is still running" in words(folder.path)


def test_a_damaged_robustness_file_costs_only_its_section(tmp_path):
    planted_search(tmp_path / "run", space=SPACE | {"tune": None})
    (tmp_path / "run/robustness.json").write_text('{"clean": 0.')
    rebuild(tmp_path / "run")
    assert "robustness.json cannot be read" in words(tmp_path / "run") and figures(tmp_path / "run")


def test_a_folder_without_a_search_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no search"):
        rebuild(tmp_path)


@pytest.mark.slow
def test_a_browser_draws_every_figure_offline_and_shows_names_as_text(run, browser):
    def download_one(page):
        with page.expect_download() as download:
            page.locator("figure", has_text="Test scores by subject").locator("button").click()
        assert download.value.suggested_filename == "test-scores-by-subject.svg"
        assert {"Test scores by subject", HOSTILE} <= set(ElementTree.parse(download.value.path()).getroot().itertext())

    drawn = check_in_browser(browser, run, download_one)
    showing = {title.split(":")[0] for title, texts in drawn.items() if HOSTILE in texts}
    assert len(drawn) >= 15 and {"Test scores by subject", "Latent by subject", "Latent by class"} < showing
