import numpy as np
import pytest

from autotransfer.errors import InputError
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.trials.trials import Trials
from tests.reading.recordings import arrays, warned

GOOD = arrays()
X, Y, SUBJECT = GOOD.values()
ROW = np.arange(36)


def check(**changes):
    return check_for_training(Trials(**GOOD | changes))


def test_sound_trials_pass_untouched_even_from_one_subject():
    assert check().X is X and check().warnings == ()
    assert check(subject=np.zeros(36, int)).warnings == ()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"y": np.where(SUBJECT == "s1", "left", Y)}, ["lack a class", "s1 (no right)"]),
        ({"subject": np.where(ROW < 2, "tiny", SUBJECT)}, ["very few trials", "tiny (2)"]),
        ({"y": np.where(ROW < 4, "feet", Y)}, ["Only subject s0", "'feet'"]),
        ({"y": np.where(ROW % 12, "rest", "go")}, ["imbalanced", "'rest' has 33", "'go' 3"]),
        ({"X": X - X.mean(axis=1, keepdims=True)}, ["rank-deficient", "4 channels span 3"]),
        ({"X": (X - X.mean(axis=1, keepdims=True)).astype(np.float16).astype(np.float32)}, ["rank-deficient"]),
        ({"X": X * np.float32([[1], [0], [1], [1]])}, ["Flat in every trial", "channel 1"]),
        ({"X": X * (ROW > 11)[:, None, None]}, ["No signal at all in 12 trials"]),
        ({"X": X * np.where(ROW < 12, 1e6, 1)[:, None, None]}, ["units", "s0"]),
        ({"X": X[np.where(ROW == 1, 0, ROW)]}, ["Duplicates within a subject: 1 trial"]),
        ({"X": X[np.where(ROW == 20, 0, ROW)]}, ["s0 and s1 share 1 identical trial"]),
        ({"subject": np.where(ROW < 6, "S0", SUBJECT)}, ["'S0' and 's0' count as two subjects"]),
        ({"ch_names": ("C3", "C4", "Cz", "VEOG")}, ["VEOG", "--drop-channels"]),
    ],
)
def test_doubtful_trials_are_warned_of(changes, words):
    assert warned(check(**changes), *words)


def test_the_same_trials_under_two_subjects_are_refused_in_any_order_and_unit():
    copied = np.concatenate([X[:24], (X[:12][::-1] * 1e3 + 50).round()])
    with pytest.raises(InputError, match="subjects s0 and s2 share 12 identical trials"):
        check(X=copied)


def test_shared_drift_and_mains_hum_do_not_make_trials_copies():
    time = np.arange(50, dtype=np.float32)
    assert check(X=X + 20 * time + 10 * np.sin(time)).warnings == ()
