import numpy as np
import pytest
from pytest import approx
from scipy import special, stats
from sklearn import metrics

from autotransfer.selection import by_person, measures
from autotransfer.trials.tasks import Classification


def drawn(classes, trials=300, seed=0):
    """Unbalanced labels and rounded probabilities, so that there are ties."""
    rng = np.random.default_rng(seed)
    label = rng.choice(classes, trials, p=special.softmax(np.arange(classes)))
    return label, special.softmax((rng.normal(size=(trials, classes)) + np.eye(classes)[label]).round(), axis=1)


@pytest.mark.parametrize("classes", [2, 4])
def test_the_measures_are_scikit_learns(classes):
    label, probabilities = drawn(classes)
    predicted = probabilities.argmax(1)
    expected = {
        "auc": metrics.roc_auc_score(np.eye(classes)[label], probabilities),
        "accuracy": metrics.accuracy_score(label, predicted),
        "kappa": metrics.cohen_kappa_score(label, predicted),
        "f1": metrics.f1_score(label, predicted, average="macro"),
        "log_loss": metrics.log_loss(label, probabilities),
    }
    assert {name: measure(label, probabilities) for name, (measure, _) in measures.OF_CLASSES.items()} == approx(
        expected
    )


def test_a_person_who_lacks_classes_is_measured_on_those_they_have():
    label, probabilities = drawn(3)
    two, one = label > 0, label == 2
    assert measures.f1(label[two], probabilities[two]) == approx(
        metrics.f1_score(label[two], probabilities[two].argmax(1), labels=[1, 2], average="macro")
    )
    assert measures.auc(label[two], probabilities[two]) == approx(
        metrics.roc_auc_score(np.eye(3)[label[two], 1:], probabilities[two, 1:])
    )
    assert np.isnan([measure(label[one], probabilities[one]) for measure in (measures.auc, measures.kappa)]).all()
    assert np.isfinite(measures.log_loss(np.array([0]), np.array([[0.0, 1.0]])))


def test_reliability_tells_true_probabilities_from_bold_ones_whatever_the_class_shares():
    rng = np.random.default_rng(0)
    label = (rng.random(60_000) < 0.15).astype(int)
    evidence = 2 * rng.normal(2 * label - 1, 1)  # the log-likelihood ratio of N(1, 1) against N(-1, 1)
    subject = rng.integers(10, size=len(label))

    def found(factor):
        return measures.reliability(label, special.expit(factor * np.outer(evidence, [-1, 1])), subject)

    assert found(1)["error"] < 0.01 and found(3)["error"] > 0.08
    assert all(one["right"] < one["probability"] for one in found(3)["bins"][1:])
    assert sum(one["trials"] for one in found(1)["bins"]) == len(label)


def test_people_are_classified_from_all_their_trials():
    assert Classification((0, 1)).of_person(np.array([[0.5, 0.5], [0.1, 0.9]])) == approx([0.25, 0.75])
    label, patient = np.array([0, 0, 0, 1, 1]), np.array([0.1, 0.2, 0.7, 0.6, 0.9])
    found = by_person.classify_people(label, np.c_[1 - patient, patient], list("abcde"), ["control", "patient"])
    assert (found["balanced_accuracy"], found["auc"], found["right"]) == approx((5 / 6, 5 / 6, 4))
    assert found["people"][2] == {
        "subject": "c",
        "label": "control",
        "prediction": "patient",
        "probability": approx(0.3),
    }


@pytest.mark.parametrize(("people", "recall"), [((10, 10), 0.5), ((4, 30), 0.5), ((15, 8), 0.9)])
def test_the_interval_of_people_holds_the_truth(people, recall):
    covered = 0.0
    for right in np.ndindex(people[0] + 1, people[1] + 1):
        low, high = by_person.recall_interval(np.array(right), np.array(people))
        assert 0 <= low < high <= 1
        covered += stats.binom.pmf(right, people, recall).prod() * (low <= recall <= high)
    assert covered > 0.95


@pytest.mark.parametrize("people", [20, 100])
def test_groups_that_mean_nothing_hold_chance_although_the_folds_share_their_people(people):
    label, rng, rights = np.arange(people) % 2, np.random.default_rng(0), []
    for z in rng.normal(size=(1000, people // 2, 2, 10)):  # a pair a fold, classified by the others' nearest mean
        others = (z.sum(0) - z) / (len(z) - 1)
        nearest = np.linalg.norm(z[:, :, None] - others[:, None], axis=3).argmin(2)
        rights.append((nearest == [0, 1]).sum(0))
    outcomes, counts = np.unique(rights, axis=0, return_counts=True)
    low, high = np.array([by_person.recall_interval(right, np.bincount(label)) for right in outcomes]).T
    assert counts[(low <= 0.5) & (high >= 0.5)].sum() >= 940


def test_seventeen_of_twenty_people_are_above_chance():
    assert by_person.recall_interval(np.array([9, 8]), np.array([10, 10]))[0] > 0.5
