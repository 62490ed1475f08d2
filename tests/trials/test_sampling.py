import numpy as np
import pytest

from autotransfer.trials.sampling import even_sample, evenly_spaced, in_pieces

ROWS = np.arange(6000)
LABEL, SUBJECT = (ROWS % 20 == 0).astype(int), ROWS // 1000


def test_a_sample_takes_as_many_of_each_persons_trials_of_each_class():
    rows = even_sample(ROWS, LABEL, SUBJECT, 36)
    assert np.bincount(SUBJECT[rows] * 2 + LABEL[rows]).tolist() == [3] * 12


def test_a_sample_keeps_a_rare_class_and_stays_within_its_size():
    rows = even_sample(ROWS, LABEL, SUBJECT, 900)
    assert len(set(rows)) == 900 and LABEL[rows].sum() == LABEL.sum()


def test_a_sample_of_values_is_even_over_people_and_stays_among_the_rows():
    given = np.r_[0:1000, 1000:1050, 5000:5500]
    rows = even_sample(given, np.random.default_rng(0).normal(size=(6000, 2)), SUBJECT, 250)
    assert np.isin(rows, given).all() and np.bincount(SUBJECT[rows]).tolist() == [100, 50, 0, 0, 0, 100]


@pytest.mark.parametrize(("count", "most", "expected"), [(3, 5, [0, 1, 2]), (101, 3, [0, 50, 100]), (0, 4, [])])
def test_evenly_spaced_positions_reach_both_ends_and_never_repeat(count, most, expected):
    assert evenly_spaced(count, most).tolist() == expected


def test_pieces_hold_every_row_once_in_order():
    assert [piece.tolist() for piece in in_pieces(np.array([4, 2, 9, 7, 1]), 2)] == [[4, 2], [9, 7], [1]]
