"""The figures of what a policy learnt and of accuracy against the share of the data."""

from dataclasses import replace
from unittest import mock

import pytest
from pytest import approx

from tests.report import planted
from tests.report.planted import HOSTILE, planted_search
from tests.report.reading import figures

SHARES = [0.015625, 0.25, 1]
SPACE = {
    "folds": 3,
    "fixed": {"encoder": "waveform"},
    "tune": {"parameters": {"train_fraction": SHARES, "policy": ["none", "cadda"]}},
    "validate": {"top": "all"},
}


def accuracy(fit):
    gain = 0.15 if fit.config.policy and fit.config.train_fraction < 1 else 0
    return 0.55 + 0.3 * fit.config.train_fraction + gain


def learnt(fit):
    if not fit.config.policy:
        return {}
    probabilities = {
        "0/band_stop": 0.1 * (1 + fit.fold.index),
        "0/time_shift": 0.5,
        "1/band_stop": 0,
        "1/time_shift": 0,
    }
    metrics = {f"policy/{key}/probability": value for key, value in probabilities.items()}
    return metrics | {f"policy/{key}/magnitude": 0.75 for key in probabilities}


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder, search = tmp_path_factory.mktemp("training") / "run", planted.search_in_process

    def with_policies(trials, out, fit, **request):
        def scripted(data, one):
            outcome = fit(data, one)
            return replace(outcome, metrics=outcome.metrics | learnt(one))

        return search(trials, out, fit=scripted, **request)

    with mock.patch.object(planted, "search_in_process", with_policies):
        planted_search(folder, accuracy, subjects=20, space=SPACE)
    return figures(folder)


def test_accuracy_is_drawn_against_the_share_for_each_way_of_training(drawn):
    figure = drawn["Accuracy against the share of the training data"]
    lines = {trace["name"]: trace for trace in figure["data"]}
    assert figure["layout"]["xaxis"]["ticktext"] == ["1/64", "1/4", "1"]
    assert lines["plain"]["x"] == SHARES and lines["plain"]["y"] == approx([0.555, 0.625, 0.85], abs=0.03)
    gains = {trace["name"]: trace["y"] for trace in drawn["Gain over plain training"]["data"]}
    assert gains == {"plain": [0, 0, 0], "cadda": approx([0.15, 0.15, 0], abs=0.04)}


def test_a_policy_is_drawn_by_class_with_its_range_over_the_folds(drawn):
    often, strongly = (figure for title, figure in drawn.items() if title.startswith("CADDA"))
    assert often["layout"]["yaxis"]["ticktext"] == ["band_stop", "time_shift"]
    first, second = often["data"]
    assert first["x"] == approx([0.2, 0.5]) and first["error_x"]["array"] == approx([0.1, 0])
    assert (second["name"], second["x"]) == ("right", [0, 0])
    assert HOSTILE not in first["name"] and "&lt;/script" in first["name"]
    assert strongly["data"][0]["x"] == [0.75, 0.75]


def test_a_search_with_one_share_and_no_policy_has_neither(tmp_path):
    planted_search(tmp_path / "run", space={"folds": 3, "fixed": {"encoder": "waveform"}})
    titles = " ".join(figures(tmp_path / "run"))
    assert "Confusion" in titles and "share of the training" not in titles and "DADA" not in titles
