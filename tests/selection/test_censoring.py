"""The verdict on censoring and the leave-out estimate, on simulated searches whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from autotransfer.selection.censoring import judge_censoring
from autotransfer.selection.rule import leave_out, select, subject_scores

TRUTH, NOISE, FIT_NOISE = 0.7, 0.04, 0.005
BACKBONES, CENSORS, EACH, FOLDS, TUNED_FOLDS = 3, 8, 4, 12, 4
TRIED = CENSORS * EACH


def simulated_search(seed, subjects, correlation, gain=0.0):
    """The default space's course: each censor's best of four on a third of the folds is validated with the backbones.

    A config's luck with a subject is shared by the validation and the test score, by `correlation`, and a fit's luck
    by the subjects of its fold. Every config's true mean is TRUTH, plus `gain` if it is censored.
    """
    rng = np.random.default_rng(seed)
    fold, configs = np.arange(subjects) % FOLDS, BACKBONES + TRIED
    lasting, passing = rng.normal(size=(configs, subjects)), rng.normal(size=(2, configs, subjects))
    fits = rng.normal(0, FIT_NOISE, (configs, FOLDS))
    scores = NOISE * (correlation**0.5 * lasting + (1 - correlation) ** 0.5 * passing)
    scores += np.stack([fits[:, fold - 1], fits[:, fold]]) + TRUTH + stats.zscore(rng.normal(size=subjects)) * 0.08
    scores[:, BACKBONES:] += gain
    tuned = scores[0, BACKBONES:][:, fold < TUNED_FOLDS].mean(1).reshape(CENSORS, EACH)
    finalists = [*range(BACKBONES), *(BACKBONES + EACH * np.arange(CENSORS) + tuned.argmax(1))]
    index = pd.MultiIndex.from_product(
        [["validation", "test"], [f"c{config}" for config in finalists], range(subjects)],
        names=["split", "config", "subject"],
    )
    table = pd.Series(scores[:, finalists].ravel(), index, name="balanced_accuracy").reset_index()
    return table, {f"c{config}": f"c{rng.integers(BACKBONES)}" for config in finalists[BACKBONES:]}


def verdicts(searches, *settings):
    return [judge_censoring(*simulated_search(seed, *settings), TRIED) for seed in range(searches)]


def share(found, verdict):
    return np.mean([each["verdict"] == verdict for each in found])


@pytest.mark.parametrize(
    ("searches", "subjects", "correlation"),
    [(60, 24, 0.9), *(pytest.param(400, *case, marks=pytest.mark.slow) for case in [(12, 0.5), (36, 1.0)])],
)
def test_a_gain_is_claimed_in_at_most_5_percent_of_searches_without_one(searches, subjects, correlation):
    found = verdicts(searches, subjects, correlation)
    uncorrected = [any(p["t_p"] < 0.05 and p["difference"] > 0 for p in each["pairs"].values()) for each in found]
    print(f"claimed {share(found, 'helped'):.1%}, without the correction {np.mean(uncorrected):.1%}")
    assert share(found, "helped") <= 0.05 < np.mean(uncorrected)


@pytest.mark.parametrize("folds", [3, 6])
def test_the_luck_of_a_few_folds_is_not_taken_for_a_gain(folds):
    rng, fold_of = np.random.default_rng(0), {subject: subject % folds for subject in range(24)}
    scores = table({"plain": 0.7, "mmd": 0.7}, 24)
    fit = scores["subject"].map(fold_of) + folds * (scores["config"] == "mmd")
    by_fold, by_subject = [], []
    for _ in range(60):
        lucky = scores.assign(balanced_accuracy=scores["balanced_accuracy"] + rng.normal(0, 0.03, 2 * folds)[fit])
        by_fold.append(judge_censoring(lucky, {"mmd": "plain"}, 1, fold_of=fold_of))
        by_subject.append(judge_censoring(lucky, {"mmd": "plain"}, 1))
    assert share(by_fold, "helped") <= 0.05 < share(by_subject, "helped")


@pytest.mark.parametrize(("gain", "verdict"), [(0.04, "helped"), (-0.06, "hurt")])
def test_a_real_effect_is_found(gain, verdict):
    assert share(verdicts(10, 36, 0.5, gain), verdict) >= 0.8


@pytest.mark.slow
def test_the_leave_out_estimate_is_unbiased_where_the_winners_own_score_is_not():
    """Among the backbones, which no earlier stage of the simulation picked."""
    errors = []
    for seed in range(300):
        scores, twins = simulated_search(seed, 12, 0.9)
        scores = scores[~scores["config"].isin(twins)]
        own = subject_scores(scores, "test").loc[select(scores)["config"][0]]
        errors.append([leave_out(scores).mean() - TRUTH, own.mean() - TRUTH])
    (honest, flattered), (honest_error, flattered_error) = np.mean(errors, axis=0), stats.sem(errors)
    print(f"leave-out {honest:+.4f} ± {honest_error:.4f}, winner's own {flattered:+.4f} ± {flattered_error:.4f}")
    assert abs(honest) < 2.5 * honest_error
    assert flattered > 5 * flattered_error


def table(means, subjects=12):
    rng = np.random.default_rng(0)
    rows = [
        (config, split, subject, mean + 0.01 * luck)
        for config, mean in means.items()
        for split in ("validation", "test")
        for subject, luck in enumerate(stats.zscore(rng.normal(size=subjects)))
    ]
    return pd.DataFrame(rows, columns=["config", "split", "subject", "balanced_accuracy"])


def test_a_better_backbone_or_an_ensemble_earns_censoring_no_credit():
    scores = table({"weak": 0.6, "strong": 0.8, "strong_mmd": 0.8, "orphan_mmd": 0.9, "ensemble": 0.95})
    found = judge_censoring(scores, {"strong_mmd": "strong", "orphan_mmd": "never_validated"}, 2)
    assert (found["verdict"], list(found["pairs"])) == ("no_difference", ["strong_mmd"])


def test_one_harmful_strength_is_not_the_verdict():
    found = judge_censoring(table({"plain": 0.8, "mild": 0.8, "harsh": 0.5}), {"mild": "plain", "harsh": "plain"}, 2)
    assert found["pairs"]["harsh"]["t_holm"] < 0.001
    assert (found["verdict"], found["config"]) == ("no_difference", "mild")


@pytest.mark.parametrize(
    ("subjects", "twins", "tried", "verdict"),
    [(5, {"mmd": "plain"}, 1, "too_few_subjects"), (12, {}, 1, "not_compared"), (12, {}, 0, "not_tried")],
)
def test_what_cannot_be_judged_is_not(subjects, twins, tried, verdict):
    assert judge_censoring(table({"plain": 0.5, "mmd": 0.9}, subjects), twins, tried)["verdict"] == verdict
