from dataclasses import replace

import numpy as np
from scipy.linalg import fractional_matrix_power

from autotransfer.trials.alignment import align
from autotransfer.trials.simulate import simulate

TRIALS = simulate(subjects=3, trials=20, channels=4)


def test_each_person_is_whitened_by_their_own_mean_covariance():
    aligned = align(TRIALS)
    for name in np.unique(TRIALS.subject):
        x = TRIALS.X[TRIALS.subject == name].astype(float)
        whitening = fractional_matrix_power(np.mean([np.cov(trial, bias=True) for trial in x], axis=0), -0.5)
        expected = whitening @ (x - x.mean(-1, keepdims=True))
        np.testing.assert_allclose(aligned.X[TRIALS.subject == name], expected, atol=0.02)
    assert not aligned.warnings


def test_a_common_average_reference_is_not_blown_up():
    assert np.abs(align(replace(TRIALS, X=TRIALS.X - TRIALS.X.mean(1, keepdims=True))).X.sum(1)).max() < 0.01


def test_too_few_trials_are_warned_of():
    assert "subject S02 has 3" in align(TRIALS.take(np.arange(23))).warnings[0]
