from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from autotransfer.selection.estimate import describe
from autotransfer.selection.rule import choices_without_each, leave_out, quantile_and_mean, rank, resample, select


def table(scores, **columns):
    rows = [(config, f"s{k}", value) for config, values in scores.items() for k, value in enumerate(values)]
    return pd.DataFrame(rows, columns=["config", "subject", "balanced_accuracy"]).assign(**columns)


def test_the_lower_quartile_wins_over_the_mean():
    ranking = select(table({"uneven": [0.5, 0.5, 1, 1], "even": [0.6, 0.7, 0.7, 0.7]}))
    assert ranking.to_dict("list") == {
        "config": ["even", "uneven"],
        "q25": pytest.approx([0.675, 0.5]),
        "mean": pytest.approx([0.675, 0.75]),
    }


def test_ties_go_to_the_mean_and_then_to_no_censoring():
    scores = table({"a": [0.5, 0.5, 0.6], "b": [0.5, 0.5, 0.7], "c": [0.7, 0.5, 0.5]})
    scores["method"] = scores.config.map({"a": "none", "b": "mmd", "c": "none"})
    assert list(select(scores).config) == ["c", "b", "a"]


def test_seeds_are_averaged_within_a_subject_first():
    scores = pd.concat([table({"a": [0.2, 1.0], "b": [0.55, 0.55]}), table({"a": [1.0, 0.2], "b": [0.55, 0.55]})])
    assert select(scores).iloc[0].tolist() == ["a", pytest.approx(0.6), pytest.approx(0.6)]


def test_only_validation_rows_of_the_validate_stage_count():
    scores = pd.concat(
        [
            table({"a": [0.6], "b": [0.5]}, stage="validate", split="validation"),
            table({"a": [0.0], "b": [1.0]}, stage="validate", split="test"),
            table({"a": [0.0], "b": [1.0]}, stage="tune", split="validation"),
        ]
    )
    assert select(scores).config[0] == "a"


def test_a_config_cannot_win_by_missing_the_hard_subjects():
    assert select(table({"whole": [0.9, 0.9, 0.4], "partial": [0.8, 0.8]})).config[0] == "whole"


@given(arrays(float, st.tuples(st.just(2), st.integers(1, 4), st.integers(2, 7)), elements=st.sampled_from(range(9))))
def test_leave_out_equals_the_rule_written_as_loops(eighths):
    validation, test = eighths / 8
    scores = pd.concat(
        [table(dict(enumerate(validation)), split="validation"), table(dict(enumerate(test)), split="test")]
    )
    expected = []
    for subject in range(test.shape[1]):
        others = np.delete(validation, subject, axis=1)
        winner = max(range(len(others)), key=lambda k: (np.percentile(others[k], 25), others[k].mean(), -k))
        expected.append(test[winner, subject])
    assert leave_out(scores).tolist() == expected


def test_the_interval_is_students():
    values = pd.Series([0.6, 0.7, 0.75, 0.62, 0.8])
    assert describe(values)["interval"] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


@pytest.mark.parametrize("quantile", [0, 0.25, 0.5, 1])
def test_the_counts_of_a_resample_as_weights_give_numpys_quantile(quantile):
    rng = np.random.default_rng(0)
    values, drawn = rng.random(9), rng.integers(9, size=9)
    found = quantile_and_mean(values, np.bincount(drawn, minlength=9), quantile)
    assert found == pytest.approx((np.quantile(values[drawn], quantile), values[drawn].mean()))


def test_a_config_that_gives_up_the_small_group_does_not_win():
    rows = {"majority": [0.0] * 2 + [1.0] * 10, "both": [0.7] * 12}
    assert select(table(rows)).config[0] == "majority"
    assert select(table(rows, weight=([5.0] * 2 + [1.0] * 10) * 2)).config[0] == "both"


@pytest.mark.parametrize("quantile", [0, 0.25, 1])
def test_choices_without_each_are_the_rule_run_on_the_others(quantile):
    rng = np.random.default_rng(1)
    scores = table(dict(enumerate(rng.random((30, 9)))), weight=np.tile(rng.uniform(0.1, 3, 9), 30))
    expected = [select(scores[scores.subject != f"s{k}"], quantile).config[0] for k in range(9)]
    assert choices_without_each(scores, quantile).tolist() == expected and len(set(expected)) > 1


def test_win_shares_match_the_rule_run_on_every_possible_resample():
    rows = {"steady": [0.6, 0.6, 0.6], "wild": [0.4, 0.9, 0.7], "none": [0.6, 0.6, 0.6], "poor": [0.1, 0.2, 0.3]}
    frame = pd.DataFrame(rows).T
    won = [rank(frame.iloc[:, list(draw)], {"none"})["config"][0] for draw in product(range(3), repeat=3)]
    assert set(won) == {"wild", "none"}
    assert resample(table(rows))[0].to_dict() == pytest.approx({name: won.count(name) / 27 for name in rows}, abs=0.04)


def test_a_winner_that_always_wins_has_no_optimism():
    noise = np.random.default_rng(0).normal(0.6, 0.05, (10, 20))
    assert resample(table(dict(enumerate(noise))))[1] > 0.005
    assert resample(table(dict(enumerate(noise)) | {10: noise[0] + 0.3}))[1] == pytest.approx(0, abs=1e-9)


def test_with_a_margin_a_coin_does_not_beat_a_model_that_is_right_for_most_people():
    rows = {"coin": [0.5] * 10, "good": [0.0] * 3 + [1.0] * 7}
    assert select(table(rows)).config[0] == "coin"
    scores = table(rows, margin=0.03)
    assert select(scores).config[0] == "good" and set(choices_without_each(scores)) == {"good"}
    assert resample(scores)[0]["good"] > 0.8
