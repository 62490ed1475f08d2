"""The page and the closing lines of each kind of study."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from autotransfer import load
from autotransfer.report.page import write_report
from autotransfer.report.sentences import closing_lines
from autotransfer.trials.simulate import studies
from tests.report.reading import check_in_browser, figures, undocumented, words
from tests.searching import search_in_process, write_space

ENCODERS = {"speller": "waveform", "sleep": "spectrum"}


@pytest.fixture(scope="module")
def simulated():
    return studies()


@pytest.fixture
def searched(simulated, tmp_path):
    def search(name, change=lambda trials: trials, **request):
        heads = {"parameters": {"encoder": [ENCODERS.get(name, "covariance")]}}
        space = write_space(tmp_path, {"folds": 3, "heads": heads, "baselines": "none"})
        trials = change(simulated[name][0])
        summary = search_in_process(trials, tmp_path / "run", space=space, write_report=write_report, **request)
        assert not undocumented(summary)
        return summary, "\n".join(closing_lines(summary, Path("run"))), figures(tmp_path / "run")

    return search


def titled(drawn, start):
    return next(figure for title, figure in drawn.items() if title.startswith(start))


def test_a_speller_is_drawn_against_repetitions_and_its_model_chooses(searched, simulated, tmp_path):
    summary, told, drawn = searched("speller", item="stimulus", choice="letter")
    accuracy = [point["accuracy"] for point in summary["choices"]]
    assert drawn["Choices against repetitions"]["data"][0]["y"] == approx(accuracy, abs=1e-4)
    assert accuracy[-1] > accuracy[0] + 0.2 and f"{accuracy[-1]:.1%}" in told and "--choose" in told
    assert "--item stimulus --choice letter" in words(tmp_path / "run")
    model, new = load(tmp_path / "run"), simulated["speller"][1]
    assert model.decisions.choose(model.predict_proba(new), new)["right"].mean() > 0.5


def test_a_night_gets_a_hypnogram_from_wake_down(searched):
    summary, told, drawn = searched("sleep")
    assert summary["context"]["both"]["mean"] > summary["estimate"]["mean"] and "--context both" in told
    assert titled(drawn, "Hypnogram")["layout"]["yaxis"]["ticktext"] == ["W", "REM", "N1", "N2", "N3"]


def test_a_fixed_order_is_warned_of_and_its_context_is_not_offered(searched):
    def in_blocks(trials):
        return replace(trials.take(np.lexsort((trials.y, trials.subject))), onset=np.tile(np.arange(60.0), 16))

    _, told, drawn = searched("imagery", in_blocks)
    assert "would learn the protocol" in told and "--context both" not in told
    assert not any("over time" in title for title in drawn)


def test_a_confound_stands_beside_the_estimate(searched, tmp_path):
    summary, told, drawn = searched("patients")
    assert f"or {summary['controlled']['mean']:.3f} with site controlled" in told.splitlines()[1]
    assert "search again with --nuisance site" in words(tmp_path / "run") and "Scores by subgroup" in drawn


def test_the_sentences_name_what_was_held_out(searched, tmp_path):
    def at_sites(trials):
        return replace(trials, columns={"site": np.repeat(list("abcd"), 240)})

    _, told, _ = searched("imagery", at_sites, split_by="site")
    for text in (told, words(tmp_path / "run")):
        assert "On a new site" in text and "new person" not in text and "new people" not in text
    assert "--split-by site" in words(tmp_path / "run")


def test_values_are_drawn_against_the_truth_and_never_called_accuracy(searched, tmp_path):
    summary, told, drawn = searched("angles")
    dots = drawn["Predicted against true"]["data"][0]
    assert np.corrcoef(dots["x"], dots["y"])[0, 1] > 0.9 and titled(drawn, "Over time")
    errors = sorted(summary["metrics"]["mae"]["subjects"].values())
    assert drawn["Errors by subject"]["data"][0]["y"] == approx(errors, abs=1e-3)
    assert f"a skill of {summary['estimate']['mean']:.3f}" in told and "accuracy" not in told + str(drawn)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["armband", "angles"])
def test_a_browser_draws_commands_and_values(searched, name, browser, tmp_path):
    searched(name)
    assert {"Delay against false activations", "Predicted against true"} & set(
        check_in_browser(browser, tmp_path / "run")
    )
