from dataclasses import replace

import numpy as np
import pytest

from autotransfer.analysis.adaptation.calibration_trials import calibration_splits, value_splits
from autotransfer.analysis.adaptation.streams import skewed_rows
from autotransfer.trials.trials import Trials

ALTERNATING = np.arange(40) % 2
TRIALS = Trials(np.random.default_rng(0).normal(size=(40, 2, 20)).astype("f"), sfreq=10)


def test_the_first_trials_calibrate_and_the_later_half_scores():
    splits = calibration_splits(TRIALS, ALTERNATING)
    assert list(splits) == [1, 2, 5, 10]
    assert (splits[2].given.tolist(), splits[2].scored.tolist()) == ([0, 1, 2, 3], list(range(20, 40)))
    assert (splits[2].scored_on, splits[2].in_block) == ("later_trials", 0)


def test_another_session_scores_where_it_has_every_class():
    split = calibration_splits(replace(TRIALS, session=np.repeat(["b", "a"], [10, 30])), ALTERNATING)[5]
    assert (split.scored_on, split.scored.tolist()) == ("other_session", list(range(10, 40)))
    assert calibration_splits(replace(TRIALS, session=ALTERNATING), ALTERNATING)[5].scored_on == "later_trials"


@pytest.mark.parametrize("with_onsets", [True, False])
def test_no_scored_window_overlaps_a_calibration_window(with_onsets):
    signal, starts = np.random.default_rng(0).normal(size=(2, 220)).astype("f"), 5 * np.arange(40)
    windows = replace(TRIALS, X=np.stack([signal[:, start : start + 20] for start in starts]))
    if with_onsets:
        windows = replace(windows, onset=starts / 10, file=np.full(40, "a.edf"))
    assert calibration_splits(windows, ALTERNATING)[10].scored.tolist() == list(range(23, 40))


def test_one_block_of_each_class_is_noticed():
    assert calibration_splits(TRIALS, np.repeat([0, 1], 20))[1].in_block == 1


@pytest.mark.parametrize("column", ["session", "file"])
def test_a_class_that_spans_two_runs_is_still_one_block(column):
    runs = replace(TRIALS, **{column: np.repeat(list("abcd"), 10)})
    assert calibration_splits(runs, np.repeat([0, 1], 20))[1].in_block == 1


def test_a_class_a_day_is_noticed_in_whatever_order_its_files_come():
    label = np.repeat([0, 1, 0, 1], 10)
    files = replace(TRIALS, file=np.repeat(list("abcd"), 10))
    assert calibration_splits(replace(files, session=label), label)[1].in_block == 1
    assert calibration_splits(replace(files, session=np.repeat([1, 2], 20)), label)[1].in_block == 0


def test_values_calibrate_on_the_start_of_each_session_and_are_counted_in_seconds():
    windows = replace(TRIALS, session=np.repeat(["a", "b"], 20), onset=np.tile(np.arange(20.0), 2))
    splits = value_splits(windows)
    assert splits[10].given.tolist() == [0, 1, 2, 3, 4, 20, 21, 22, 23, 24] and splits[10].seconds == 10
    assert splits[30].scored.tolist() == [*range(11, 20), *range(31, 40)]


def test_a_skewed_recording_is_seven_tenths_one_class():
    label = np.arange(280) % 4
    counts = np.bincount(label[skewed_rows(label, "anna")])
    assert (counts.max(), counts.sum()) == (70, 100)
