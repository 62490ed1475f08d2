import numpy as np
import pytest
from pytest import approx
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GroupKFold, cross_val_predict

from autotransfer.analysis.explanation.reliance import reliance
from autotransfer.analysis.explanation.spectrogram import Grid
from autotransfer.analysis.explanation.traits import traits

PEOPLE, TRIALS, CHANNELS, SAMPLES, SFREQ = 10, 40, 6, 128, 64
GRID = Grid(SAMPLES, SFREQ)
TIME = np.arange(SAMPLES) / SFREQ
BUMP = np.exp(-0.5 * ((TIME - 1.4) / 0.06) ** 2)
SUBJECT = np.repeat(range(PEOPLE), TRIALS)


def noise(seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(len(SUBJECT), CHANNELS, SAMPLES)).astype(np.float32), rng.integers(2, size=len(SUBJECT))


def explained(X, label, features):
    """`features` are what the model reads."""
    model, folds = RidgeClassifier(), GroupKFold(5)
    scores = cross_val_predict(model, features, label, groups=SUBJECT, cv=folds, method="decision_function")
    return reliance(X, label, SUBJECT, np.c_[-scores, scores] if scores.ndim == 1 else scores, GRID)


def test_a_channel_that_cancels_noise_gets_nothing_and_a_copy_gets_as_much():
    X, label = noise()
    X[:, 0] = 0.5 * X[:, 0] + X[:, 1] + np.outer(label, BUMP)
    X[:, 2] = X[:, 0]
    assert RidgeClassifier().fit(X[:, :2] @ BUMP, label).coef_.ravel()[1] < -0.05  # its weight says otherwise
    found = explained(X, label, X[:, :2] @ BUMP)
    by_channel = found.weights.sum((1, 2))
    assert by_channel[[0, 2]] == approx(0.5, abs=0.03)
    assert np.flatnonzero(found.stable).tolist() == [0, 2]
    assert GRID.times[found.weights.sum((0, 2)).argmax()] == approx(1.4, abs=0.11)


def test_a_difference_that_the_model_does_not_use_gets_little():
    X, label = noise()
    X[:, [0, 3]] += 0.6 * np.outer(label, BUMP)[:, None]
    by_channel = explained(X, label, X[:, :1] @ BUMP).weights.sum((1, 2))
    assert by_channel[0] > 0.85


def test_a_rhythm_without_a_fixed_phase_is_found_in_each_of_three_classes():
    X, _ = noise()
    label, rng = np.arange(len(X)) % 3, np.random.default_rng(1)
    X[np.arange(len(X)), label] += np.sin(2 * np.pi * 20 * TIME + rng.uniform(0, 7, (len(X), 1))) * (TIME < 0.8)
    weights = explained(X, label, np.log(np.abs(np.fft.rfft(X))[..., 38:43]).mean(2)).weights
    assert weights[:3].sum() > 0.95 and weights[:3].sum((1, 2)).min() > 0.2
    assert weights[:, GRID.times < 0.9][:, :, abs(GRID.frequencies - 20) < 4].sum() > 0.9


@pytest.mark.parametrize("one_label_each", [False, True])
def test_labels_that_mean_nothing_give_nothing_stable(one_label_each):
    stable = 0
    for seed in range(10):
        X, label = noise(seed)
        X *= np.random.default_rng(seed).lognormal(0, 0.3, (PEOPLE, CHANNELS, 1))[SUBJECT]
        stable += explained(X, SUBJECT % 2 if one_label_each else label, np.log(X.var(2))).stable.any()
    assert stable <= 1


def test_a_difference_between_groups_of_people_is_found():
    X, _ = noise()
    X[SUBJECT % 2 == 1, 4] *= 1.5
    found = explained(X, SUBJECT % 2, np.log(X.var(2)))
    assert found.weights[4].sum() > 0.9 and np.flatnonzero(found.stable).tolist() == [4]


@pytest.mark.parametrize("samples", [1, 2, 9, 3000])
def test_any_length_a_dead_channel_and_few_people_give_finite_weights(samples):
    rng = np.random.default_rng(0)
    X, label = rng.normal(size=(36, 2, samples)).astype(np.float32), np.arange(36) % 2
    X[:, 1] = 3
    found = reliance(X, label, np.arange(36) // 12, rng.normal(size=(36, 2)), Grid(samples, 1000))
    assert np.isfinite(found.weights).all() and not found.weights[1].any() and found.stable is None


def test_traits_name_what_was_done_to_each_person():
    X, _ = noise()
    X[:, 5] *= 8  # large in everyone, so nobody's trait
    X[SUBJECT == 0, 1] = 2.5
    X[SUBJECT == 1, 2] *= 20
    X[SUBJECT == 2] *= 30
    X[SUBJECT == 3, :4] = X[SUBJECT == 3, :1]
    X[np.flatnonzero(SUBJECT == 4)[:4]] *= 50
    found = traits(X, [np.flatnonzero(one == SUBJECT) for one in np.unique(SUBJECT)], list("abcdef"))
    assert [one["flat_channels"] for one in found] == [["b"], *[[]] * 9]
    assert [one["wild_channels"] for one in found] == [[], ["c"], *[[]] * 8]
    assert found[2]["scale"] == approx(30, rel=0.1) and found[2]["distance"] < 1.2
    assert found[3]["distance"] > 3 and [one["wild_trials"] for one in found[3:6]] == [0, 0.1, 0]


def test_blocks_that_differ_by_chance_have_seldom_been_learnt():
    label, learnt = np.arange(len(SUBJECT)) // 10 % 2, 0
    for rng in map(np.random.default_rng, range(30)):
        X = rng.normal(size=(len(SUBJECT), 1, 16)).astype(np.float32)
        scores = 3 * rng.normal(size=(len(label) // 10, 2)).repeat(10, axis=0) + rng.normal(size=(len(label), 2))
        learnt += reliance(X, label, SUBJECT, scores, Grid(16, SFREQ)).learnt
    assert learnt <= 1


def test_a_continuous_target_is_located_and_nothing_outside_the_band_is():
    X, _ = noise()
    target = np.random.default_rng(1).normal(size=(len(X), 1))
    X[:, 2] += (target * BUMP).astype(np.float32)
    values = X[:, 2:3] @ BUMP
    found = reliance(X, target, SUBJECT, values, GRID)
    assert found.learnt and found.weights.sum((1, 2))[2] > 0.9
    limited = reliance(X, target, SUBJECT, values, Grid(SAMPLES, SFREQ, band=(10, 25))).weights.sum((0, 1))
    assert not limited[GRID.frequencies < 8].any()
