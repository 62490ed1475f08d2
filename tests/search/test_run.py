"""Whole searches, with the fits run in this process."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import GroupKFold, cross_val_score

from autotransfer import InputError, SearchError, load
from autotransfer.candidates.fit import Outcome, run_fit
from autotransfer.progress import Observer
from autotransfer.selection.rule import select
from autotransfer.selection.score_files import read_scores
from autotransfer.store.folder import RunFolder
from autotransfer.store.results import Results
from autotransfer.trials.simulate import simulate
from tests.searching import TINY, search_in_process, write_space

TRIALS = simulate(subjects=8, trials=40, channels=4, samples=64, sfreq=64, effect=2.5, shift=0.2)


class Log(Observer):
    def __init__(self):
        self.said, self.updates = [], []
        self.say = self.warn = self.said.append
        self.update = self.updates.append


def counting(keys, stop_after=None):
    def fit(data, one):
        if len(keys) == stop_after:
            raise KeyboardInterrupt
        keys.append((one.config.id, one.fold.index, one.seed))
        return run_fit(data, one)

    return fit


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out, keys, log = tmp_path_factory.mktemp("search") / "run", [], Log()
    return out, search_in_process(TRIALS, out, fit=counting(keys), observer=log), keys, log


def test_outputs_agree_with_each_other(finished):
    out, summary, keys, _ = finished
    scores = pd.read_csv(out / "scores.csv")
    assert json.loads((out / "summary.json").read_text()) == summary
    assert ",".join(scores.columns) == "stage,config,method,fold,seed,subject,split,balanced_accuracy"
    assert summary["fits"] == {"done": len(set(keys)), "failed": 0} and len(keys) == len(set(keys))
    assert select(read_scores(out / "scores.csv"))["config"][0] == summary["selected"]["id"]
    assert set(scores[scores.stage == "validate"].method) >= {"none", "adversarial", "mmd", "ensemble"}
    assert RunFolder(out).status()["state"] == "finished"


def test_every_candidate_is_validated_and_tested_once_on_every_subject(finished):
    scores = pd.read_csv(finished[0] / "scores.csv").query("stage == 'validate'")
    assert (pd.crosstab([scores.config, scores.split], scores.subject) == 1).all(axis=None)
    assert scores.groupby(["fold", "subject"]).split.nunique().max() == 1


def test_the_model_classifies_new_people_in_their_own_names(finished):
    more = simulate(subjects=11, trials=40, channels=4, samples=64, sfreq=64, effect=2.5, shift=0.2)
    new = more.take(~np.isin(more.subject, TRIALS.subject))
    assert balanced_accuracy_score(new.y, load(finished[0]).predict(new.X)) > 0.75


def test_an_ensemble_is_scored_on_its_members_mean_probability(finished):
    results = Results(RunFolder(finished[0]).ledger())
    name = next(config for config in results.configs if config.startswith("ensemble"))
    total = sum(results.ledger.arrays(("validate", member, 0, 0))["test"] for member in results.members(name))
    rows = results.scores.query("config == @name and fold == 0 and split == 'test'")
    tested = TRIALS.take(np.isin(TRIALS.subject, rows.subject))
    predicted = np.array(["left", "right"])[total.argmax(1)]
    for subject, score in zip(rows.subject, rows.balanced_accuracy, strict=True):
        own = tested.subject == subject
        assert score == pytest.approx(balanced_accuracy_score(tested.y[own], predicted[own]))


def test_the_plan_and_progress_are_told(finished):
    _, summary, _, log = finished
    assert "Planned: about" in log.said[0]
    assert list(dict.fromkeys(update.stage for update in log.updates)) == ["backbone", "tune", "validate"]
    last = log.updates[-1]
    assert (last.done, last.planned, last.seconds_left) == (summary["fits"]["done"], summary["fits"]["done"], 0)


def test_the_order_in_which_fits_end_changes_nothing(finished, tmp_path):
    search_in_process(TRIALS, tmp_path / "run", workers=5)
    for name in ("scores.csv", "model/weights.safetensors"):
        assert (tmp_path / "run" / name).read_bytes() == (finished[0] / name).read_bytes()


def test_a_search_interrupted_again_and_again_repeats_no_fit(finished, tmp_path):
    keys = []
    for stop in range(0, len(finished[2]), 5):
        with pytest.raises(KeyboardInterrupt):
            search_in_process(TRIALS, tmp_path / "run", fit=counting(keys, stop))
        assert RunFolder(tmp_path / "run").status()["state"] == "interrupted"
    search_in_process(TRIALS, tmp_path / "run", fit=counting(keys))
    assert keys == finished[2]
    assert (tmp_path / "run/scores.csv").read_bytes() == (finished[0] / "scores.csv").read_bytes()


def test_a_finished_search_only_writes_its_files_again(finished):
    out, summary, _, _ = finished
    (out / "model/weights.safetensors").unlink()
    assert search_in_process(TRIALS, out, fit=counting([], stop_after=0)) == summary
    assert len(load(out).networks) >= 3


def test_a_larger_budget_extends_and_ends_as_if_asked_for_at_once(finished, tmp_path):
    keys = []
    search_in_process(TRIALS, tmp_path / "run", trials=3, fit=counting(keys))
    search_in_process(TRIALS, tmp_path / "run", trials=4, fit=counting(keys))
    assert len(keys) == len(set(keys)) and set(keys) >= set(finished[2])


@pytest.mark.parametrize(
    ("trials", "request_", "named"),
    [
        (TRIALS, {"seed": 1}, "seed was 0, not 1"),
        (TRIALS, {"epochs": 4}, "epochs was 3, not 4"),
        (TRIALS, {"folds": 4}, "folds was 3, not 4"),
        (TRIALS, {"align": True}, "align was False"),
        (TRIALS, {"trials": 2}, "trials was 4"),
        (TRIALS, {"holdout": ("S01",)}, "holdout"),
        (TRIALS, {"space": "quick"}, "not quick"),
        (replace(TRIALS, y=TRIALS.y[::-1]), {}, "differ in their labels"),
        (replace(TRIALS, X=2 * TRIALS.X), {}, "differ in their signals"),
    ],
)
def test_another_search_in_a_used_folder_is_refused(finished, trials, request_, named):
    before = (finished[0] / "summary.json").read_bytes()
    with pytest.raises(InputError, match=named):
        search_in_process(trials, finished[0], **request_)
    assert (finished[0] / "summary.json").read_bytes() == before


def test_files_of_the_users_own_are_not_overwritten(tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run/scores.csv").write_text("mine")
    with pytest.raises(InputError, match=r"scores\.csv"):
        search_in_process(TRIALS, tmp_path / "run")
    assert (tmp_path / "run/scores.csv").read_text() == "mine"


@pytest.mark.parametrize("align", [False, True])
def test_held_out_subjects_change_neither_choice_nor_weights(tmp_path, align):
    held, rng = np.isin(TRIALS.subject, ["S02", "S07"]), np.random.default_rng(0)
    X, y = TRIALS.X.copy(), TRIALS.y.copy()
    X[held], y[held] = 7e-5 * rng.normal(size=X[held].shape), rng.permutation(y[held])
    first, second = (
        search_in_process(trials, tmp_path / name, holdout=("S02", "S07"), align=align)
        for name, trials in (("a", TRIALS), ("b", replace(TRIALS, X=X, y=y)))
    )
    for name in ("scores.csv", "model/weights.safetensors", "model/model.json"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    assert "S02" not in (tmp_path / "a/scores.csv").read_text()
    assert first["selected"] == second["selected"] and first["aligned"] == align
    assert first["holdout"]["mean"] > 0.75 > second["holdout"]["mean"]
    own = TRIALS.take(TRIALS.subject == "S07")
    expected = balanced_accuracy_score(own.y, load(tmp_path / "a").predict(own.X))
    assert first["holdout"]["subjects"]["S07"] == pytest.approx(expected)


def test_with_labels_shuffled_within_subjects_the_estimate_is_at_chance(tmp_path):
    trials = simulate(subjects=18, trials=80, channels=4, samples=64, sfreq=64, effect=1.5)
    y = np.random.default_rng(0).permuted(trials.y.reshape(18, 80), axis=1).ravel()
    estimate = search_in_process(replace(trials, y=y), tmp_path / "run")["estimate"]
    # Three standard errors of 1,440 coin flips.
    assert estimate["mean"] == pytest.approx(0.5, abs=0.04)


def test_a_config_that_diverges_is_recorded_and_the_search_goes_on(tmp_path):
    log = Log()
    summary = search_in_process(TRIALS, tmp_path / "run", changes={"learning_rate": [0.01, 1e30]}, observer=log)
    assert summary["fits"]["failed"] == 2 and summary["estimate"]["mean"] > 0.7
    assert any("diverged" in line for line in log.said)


def test_if_every_fit_fails_the_search_stops_with_the_cause_and_the_folder_can_be_used_again(tmp_path):
    with pytest.raises(SearchError, match="out of memory"):
        search_in_process(TRIALS, tmp_path / "run", fit=lambda *_: Outcome(0, error="MemoryError: out of memory"))
    status = RunFolder(tmp_path / "run").status()
    assert (status["state"], status["fits"]) == ("failed", {"done": 0, "failed": 2})
    assert search_in_process(TRIALS, tmp_path / "run", seed=3)["fits"]["failed"] == 0


def test_a_candidate_that_fails_on_one_fold_does_not_compete(tmp_path):
    def fit(data, one):
        unlucky = one.stage == "validate" and one.fold.index == 2 and one.config.censor != "mmd"
        return Outcome(0, error="MemoryError") if unlucky else run_fit(data, one)

    summary = search_in_process(TRIALS, tmp_path / "run", fit=fit)
    assert summary["selected"]["method"] == "mmd" and summary["baseline"] is None


def test_a_hopeless_budget_still_ends_with_a_model_and_more_time_extends_it(finished, tmp_path):
    limited = search_in_process(TRIALS, tmp_path / "run", time=1e-4)
    assert limited["fits"]["done"] == 3
    assert any("--time cut" in warning for warning in limited["warnings"])
    assert load(tmp_path / "run").predict(TRIALS.X[:2]).shape == (2,)
    # No shortened fit is left standing for a whole one.
    assert search_in_process(TRIALS, tmp_path / "run", time=3600)["warnings"] == finished[1]["warnings"]
    assert (tmp_path / "run/scores.csv").read_bytes() == (finished[0] / "scores.csv").read_bytes()


def test_hopeless_configs_get_no_more_folds(tmp_path):
    encoders = {"encoder": ["covariance", "waveform"], "encoder_options.noise": [0, 0.5]}
    space = TINY | {"backbone": {"folds": [1, 3], "parameters": encoders}, "tune": None}
    search_in_process(TRIALS, tmp_path / "run", space=write_space(tmp_path, space), epochs=20)
    folds = pd.read_csv(tmp_path / "run/scores.csv").query("stage == 'backbone'").groupby("config").fold.nunique()
    assert {(config.split("-")[0], count) for config, count in folds.items()} == {("covariance", 3), ("waveform", 1)}


def test_blended_validation_scores_leave_test_scores_clean(finished, tmp_path):
    search_in_process(TRIALS, tmp_path / "run", changes={"select.corrupted_weight": 1}, trials=0)
    blended, clean = (pd.read_csv(out / "scores.csv") for out in (tmp_path / "run", finished[0]))
    both = blended.merge(clean, on=list(clean.columns[:-1]))
    loss = (both.balanced_accuracy_y - both.balanced_accuracy_x).groupby(both.split).mean()
    assert loss["test"] == 0 and loss["validation"] > 0.01


@pytest.mark.slow
def test_default_finds_an_encoder_for_a_rare_evoked_response(tmp_path):
    trials = simulate("evoked", subjects=8, trials=200, samples=64)
    summary = search_in_process(trials, tmp_path / "run", space="default", trials=2, folds=4)
    # The standard decoder of evoked responses shows how much this noise allows.
    means = 1e5 * trials.X.reshape(len(trials), -1, 4).mean(-1)
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=[0.5, 0.5])
    scores = cross_val_score(lda, means, trials.y, groups=trials.subject, cv=GroupKFold(4), scoring="balanced_accuracy")
    assert summary["estimate"]["mean"] > scores.mean() - 0.03 > 0.7
    assert load(tmp_path / "run").networks[0].config.encoder in {"waveform", "xdawn"}


@pytest.mark.slow
def test_paper_runs_to_its_end_on_some_emg_subjects(real_data, tmp_path):
    from autotransfer.reading.read import read_trials

    trials = read_trials(real_data / "trials/uci_emg.npz")
    trials = trials.take(np.isin(trials.subject, np.unique(trials.subject)[:5]))
    summary = search_in_process(trials, tmp_path / "run", space="paper", epochs=2)
    scores = pd.read_csv(tmp_path / "run/scores.csv").query("stage == 'validate'")
    assert summary["fits"] == {"done": 345 + 5 + 15 * 4 + 5 * 5, "failed": 0}  # the last are the baselines
    assert scores.groupby("method").config.nunique().to_dict() == {"none": 1} | dict.fromkeys(
        ["adversarial", "began", "mige", "mmd", "pairwise_mmd"], 3
    )
