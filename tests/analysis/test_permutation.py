import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score

from autotransfer.analysis.permutations import shuffles as permutation
from autotransfer.analysis.permutations.shuffles import Shuffler
from autotransfer.selection import rule
from autotransfer.trials.folds import subject_folds

SUBJECT = np.repeat(range(8), 48)
SESSION = np.repeat(range(16), 24)
FOLDS = subject_folds(8, 4, 0)


def shuffles(label, session=SESSION):
    shuffle, rng = Shuffler(label, SUBJECT, session), np.random.default_rng(0)
    return shuffle.unit, np.array([shuffle(rng) for _ in range(20)])


def test_trials_in_a_random_order_move_within_their_session():
    label = (np.random.default_rng(0).random(len(SUBJECT)) < 0.2).astype(int)
    unit, dealt = shuffles(label)
    assert unit == "trials" and len(np.unique(dealt, axis=0)) == 20
    assert (dealt.reshape(20, 16, 24).sum(2) == label.reshape(16, 24).sum(1)).all()


def test_blocks_move_whole():
    unit, dealt = shuffles(np.arange(len(SUBJECT)) // 6 % 2)
    assert unit == "blocks" and not np.ptp(dealt.reshape(20, -1, 6), axis=2).any()
    assert (dealt.reshape(20, 16, 24).sum(2) == 12).all() and len(np.unique(dealt, axis=0)) > 15


def test_sessions_of_one_class_change_places_within_a_person():
    unit, dealt = shuffles(SESSION % 2)
    assert unit == "blocks" and not np.ptp(dealt.reshape(20, 16, 24), axis=2).any()
    assert (dealt.reshape(20, 8, 48).sum(2) == 24).all() and len(np.unique(dealt, axis=0)) > 15


def test_people_with_one_label_keep_one():
    unit, dealt = shuffles((SUBJECT < 3).astype(int))
    assert unit == "people" and not np.ptp(dealt.reshape(20, 8, 48), axis=2).any()
    assert (dealt.sum(1) == 3 * 48).all() and len(np.unique(dealt, axis=0)) > 10


def test_each_labelling_gets_the_discriminant_that_scikit_learn_fits(monkeypatch):
    monkeypatch.setattr(permutation, "RIDGES", (0.0,))
    monkeypatch.setattr(permutation, "CHUNK", 2)
    rng = np.random.default_rng(0)
    labels = np.stack([rng.permuted(np.tile([0, 1], (8, 24)), axis=1).ravel() for _ in range(3)])
    z = (rng.normal(size=(len(SUBJECT), 5)) + 0.5 * labels[0, :, None]) @ rng.normal(size=(5, 5))
    scores = permutation.discriminant_scores(z, labels, SUBJECT, FOLDS)
    for index, label in enumerate(labels):
        for fold in FOLDS:
            trained = np.isin(SUBJECT, fold.train)
            predicted = LinearDiscriminantAnalysis().fit(z[trained], label[trained]).predict(z)
            for split, people in enumerate((fold.validation, fold.test)):
                expected = [balanced_accuracy_score(label[one == SUBJECT], predicted[one == SUBJECT]) for one in people]
                assert scores[split, index, 0, list(people)] == approx(expected)


def test_the_selection_is_that_of_a_search():
    validation, test = np.random.default_rng(0).random((2, 3, 5, 8))
    for index, mean in enumerate(permutation.leave_out_means(validation, test, np.ones((3, 8)), 0.25)):
        rows = [
            (config, subject, split, table[index, config, subject])
            for split, table in (("validation", validation), ("test", test))
            for config, subject in np.ndindex(5, 8)
        ]
        table = pd.DataFrame(rows, columns=["config", "subject", "split", "balanced_accuracy"])
        assert mean == approx(rule.leave_out(table).mean())


@pytest.mark.parametrize(("effect", "fewest", "most"), [(0, 0, 5), (1.5, 36, 40)])
def test_blocks_that_differ_by_chance_are_seldom_significant(effect, fewest, most):
    """Each block has an offset of its own, which a shuffle of single trials would take for a class."""
    label, significant = np.arange(len(SUBJECT)) // 12 % 2, 0
    shuffle = Shuffler(label, SUBJECT, SUBJECT)
    for rng in map(np.random.default_rng, range(40)):
        z = rng.normal(size=(32, 3)).repeat(12, axis=0) + 0.3 * rng.normal(size=(len(label), 3))
        labels = np.stack([label, *(shuffle(rng) for _ in range(99))])
        scores = permutation.discriminant_scores(z + effect * label[:, None], labels, SUBJECT, FOLDS)
        means = permutation.leave_out_means(*scores, np.ones((len(labels), 8)), 0.25)
        significant += permutation.p_value(means[0], means[1:]) <= 0.05
    assert fewest <= significant <= most


def test_runs_of_one_class_that_follow_each_other_are_seldom_significant():
    """Such runs look like one long block. Moving those gave people unequal classes, which the true labels had not."""
    significant = 0
    for rng in map(np.random.default_rng, range(60)):
        label = rng.permuted(np.tile([0, 1], (8, 3)), axis=1).repeat(8, axis=1).ravel()
        z = 2 * rng.normal(size=(8, 6))[SUBJECT] + rng.normal(size=(48, 6)).repeat(8, axis=0)
        shuffle = Shuffler(label, SUBJECT, SUBJECT)
        labels = np.stack([label, *(shuffle(rng) for _ in range(19))])
        assert (labels.reshape(20, 8, 48).sum(2) == 24).all()
        scores = permutation.discriminant_scores(z, labels, SUBJECT, FOLDS)
        means = permutation.leave_out_means(*scores, np.ones((20, 8)), 0.25)
        significant += permutation.p_value(means[0], means[1:]) <= 0.05
    assert significant <= 6
