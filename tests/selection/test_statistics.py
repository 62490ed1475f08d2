from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from autotransfer.selection.statistics import holm, levene, paired, welch

DIFFERENCES = np.array([0.05, -0.02, 0.08, 0.03, 0.11, -0.01, 0.06, 0.04])


def one(differences, family=0):
    return paired(pd.DataFrame([differences], index=["a"]), family)["a"]


@given(st.lists(st.floats(0.0001, 0.2), max_size=6), st.integers(0, 3))
def test_holm_rejects_what_the_step_down_procedure_does(p, untested):
    everything, rejected = sorted(p) + [1] * untested, []
    for place, value in enumerate(everything):
        if value * (len(everything) - place) > 0.05:
            break
        rejected.append(value)
    adjusted = holm(p, len(everything))
    assert sorted(value for value, after in zip(p, adjusted, strict=True) if after <= 0.05) == rejected


def test_paired_figures_match_their_definitions():
    row, n = one(DIFFERENCES, family=3), len(DIFFERENCES)
    size = DIFFERENCES.mean() / DIFFERENCES.std(ddof=1)
    assert row["effect_size"] == approx(size)
    assert row["t_p"] == approx(2 * stats.t.sf(size * n**0.5, n - 1))
    assert row["t_holm"] == approx(3 * row["t_p"])
    ranks = np.abs(DIFFERENCES).argsort().argsort() + 1
    sums = np.array(list(product([-1, 1], repeat=n))) @ ranks
    assert row["wilcoxon_p"] == approx(np.mean(np.abs(sums) >= abs(np.sign(DIFFERENCES) @ ranks)))
    assert row["wilcoxon_holm"] == approx(3 * row["wilcoxon_p"])


def test_the_interval_is_students():
    assert one(DIFFERENCES)["interval"] == approx(stats.ttest_1samp(DIFFERENCES, 0).confidence_interval())


@pytest.mark.parametrize(("subjects", "folds"), [(8, 8), (12, 3), (24, 6), (30, 12)])
def test_where_a_fold_shares_its_luck_intervals_hold_and_tests_keep_their_level(subjects, folds):
    rng, searches = np.random.default_rng(0), 400
    fold = np.arange(subjects) % folds
    differences = rng.normal(0, 0.02, (searches, subjects)) + rng.normal(0, 0.03, (searches, folds))[:, fold]
    rows = paired(pd.DataFrame(differences), fold_of=dict(enumerate(fold))).values()
    # Two standard errors of 400 searches.
    assert np.mean([row["interval"][0] < 0 < row["interval"][1] for row in rows]) > 0.95 - 0.022
    for test in ("t_p", "wilcoxon_p"):
        assert np.mean([row[test] < 0.05 for row in rows]) < 0.05 + 0.022
    if folds < subjects:
        assert np.mean(stats.ttest_1samp(differences, 0, axis=1).pvalue < 0.05) > 0.1


def test_five_subjects_get_a_difference_and_no_test():
    row = one(DIFFERENCES[:5])
    assert row.pop("difference") == approx(0.05)
    assert set(row.values()) == {None}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("difference", "p"), [(0, 1), (0.1, 2 / 2**7)])
def test_equal_differences_count_by_their_signs(difference, p):
    scores = np.linspace(0.3, 0.8, 7)
    row = one((scores + difference) - scores)
    assert (row["t_p"], row["wilcoxon_p"], row["effect_size"]) == (approx(p), approx(p), None)


def test_welch_and_levene_match_their_definitions():
    a, b = DIFFERENCES, 3 * DIFFERENCES[:7] + 0.02
    groups = {"reference": a, "other": b, "few": a[:5]}
    va, vb = stats.sem(a) ** 2, stats.sem(b) ** 2
    freedom = (va + vb) ** 2 / (va**2 / 7 + vb**2 / 6)
    means, spreads = welch(groups, "reference"), levene(groups, "reference")
    assert means["other"]["p"] == approx(2 * stats.t.sf(abs(a.mean() - b.mean()) / (va + vb) ** 0.5, freedom))
    assert spreads["other"]["p"] == approx(stats.f_oneway(abs(a - np.median(a)), abs(b - np.median(b))).pvalue)
    assert spreads["other"]["deviation"] == approx(b.std(ddof=1))
    assert means["few"]["p"] is means["reference"]["p"] is welch(groups, "absent")["other"]["p"] is None
