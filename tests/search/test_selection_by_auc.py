import numpy as np
import pandas as pd
import pytest
from pytest import approx

from autotransfer.candidates.fit import run_fit
from autotransfer.errors import InputError
from autotransfer.report.page import write_report
from autotransfer.trials.simulate import simulate
from tests.report.reading import words
from tests.searching import search_in_process, write_space

TRIALS = simulate(subjects=4, trials=20, channels=2, samples=32)
SPACE = {
    "folds": 3,
    "fixed": {"epochs": 1},
    "backbone": {"keep": 2, "margin": 1, "parameters": {"encoder": ["covariance", "spectrum"]}},
}
AUC = {"select.measure": "auc"}


def scripted(data, fit):
    """`spectrum` ranks every trial rightly but always answers the first class. `covariance` gets four in five right."""
    outcome = run_fit(data, fit)
    for split in ("validation", "test"):
        label = data.target[data.rows_of(getattr(fit.fold, split))]
        second = 0.1 + 0.2 * label if fit.config.encoder == "spectrum" else label ^ (np.arange(len(label)) % 5 == 0)
        outcome.arrays[split] = np.c_[1 - second, second].astype(np.float32)
    return outcome


def search(folder, trials=TRIALS, **request):
    return search_in_process(trials, folder / "run", fit=scripted, space=write_space(folder, SPACE), **request)


def test_auc_chooses_the_better_ranking_and_makes_another_search(tmp_path):
    assert search(tmp_path)["selected"]["config"]["encoder"] == "covariance"
    with pytest.raises(InputError, match=r"select\.measure was balanced_accuracy, not auc"):
        search(tmp_path, changes=AUC)

    (folder := tmp_path / "auc").mkdir()
    summary = search(folder, changes=AUC, write_report=write_report)
    assert summary["selected"]["config"]["encoder"] == "spectrum"
    assert (summary["estimate"]["mean"], summary["metrics"]["auc"]["mean"]) == approx((0.5, 1))
    scores = pd.read_csv(folder / "run/scores.csv").query("config == @summary['selected']['id']")
    assert scores.groupby("measure")["balanced_accuracy"].mean().to_dict() == {"auc": 1, "balanced_accuracy": 0.5}
    assert "lower quartile of per-subject validation AUC" in words(folder / "run")


def test_a_subject_with_one_class_has_no_auc(tmp_path):
    trials = TRIALS.take((TRIALS.subject != "S02") | (TRIALS.y == "left"))
    with pytest.raises(InputError, match="these have one: S02"):
        search(tmp_path, trials, changes=AUC)
