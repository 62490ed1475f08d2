import numpy as np
from pytest import approx
from sklearn.metrics import balanced_accuracy_score

from autotransfer.trials.weights import balancing_weights, bands, class_shares, person_weights, trial_weights

SUBJECT = np.repeat(range(40), 10)


def test_people_who_have_every_class_count_the_same_whatever_their_shares():
    label = (np.arange(400) % 10 < 1 + SUBJECT % 5).astype(int)
    assert (person_weights(label, SUBJECT) == 1).all()
    said = np.random.default_rng(0).integers(2, size=400)
    scores = [balanced_accuracy_score(label[one == SUBJECT], said[one == SUBJECT]) for one in range(40)]
    assert np.average(said == label, weights=trial_weights(label, SUBJECT)) == approx(np.mean(scores))


def test_no_constant_answer_gains_from_people_who_lack_a_class():
    label = np.where(SUBJECT < 20, 0, np.where(SUBJECT < 24, 1, np.arange(400) % 2))
    shares = class_shares(label, SUBJECT)
    assert shares.mean(0)[0] == approx(0.7)
    assert np.average(shares, 0, person_weights(label, SUBJECT)) == approx(0.5, abs=0.005)


def test_balancing_weights_give_each_site_equal_classes_and_a_site_of_one_class_none():
    site = np.array(list("a" * 16 + "b" * 16 + "c" * 8))[SUBJECT]
    label = np.array([1] * 13 + [0] * 3 + [1] * 2 + [0] * 14 + [1] * 8)[SUBJECT]
    weights = balancing_weights(label, SUBJECT, {"site": site})
    for name in "ab":
        assert np.average(label[site == name], weights=weights[site == name]) == approx(0.5, abs=0.02)
    assert weights[site == "c"].sum() < 0.02 * weights.sum()
    assert balancing_weights(label, SUBJECT, {"ward": label}) is None


def test_a_continuous_column_with_gaps_is_balanced():
    rng = np.random.default_rng(0)
    label, person = np.arange(400) % 2, np.arange(400)
    age = np.where(rng.random(400) < 0.1 + 0.2 * label, np.nan, 50 + 10 * label + 10 * rng.normal(size=400))
    weights, known = balancing_weights(label, person, {"age": age}), np.isfinite(age)
    means = [np.average(age[known & (label == one)], weights=weights[known & (label == one)]) for one in (0, 1)]
    assert means[0] == approx(means[1], abs=1)
    assert np.average(label[~known], weights=weights[~known]) == approx(0.5, abs=0.02)


def test_a_continuous_target_is_cut_into_equal_bands():
    values = np.random.default_rng(0).exponential(size=(400, 1))
    band = bands(values, SUBJECT, 4)
    assert np.bincount(band) == approx(100, abs=1) and values[band == 0].max() < values[band == 1].min()
