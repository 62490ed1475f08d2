"""The estimate of simulated searches, whose candidates are nearest-mean classifiers on features of their own."""

import numpy as np
import pandas as pd
import pytest

from autotransfer.selection import rule
from autotransfer.selection.estimate import ABOVE_CHANCE, against_chance, describe
from autotransfer.trials.folds import subject_folds
from autotransfer.trials.weights import person_weights


def searched(rng, people, candidates=1, patients=0, effect=0.0):
    """The score table. With `patients` each person has one class, and otherwise a block of each."""
    z = rng.normal(size=(candidates, people, 2, 10, 8)) + 0.7 * rng.normal(size=(candidates, people, 2, 1, 8))
    z[:, :, 1] += effect / 8**0.5
    group = (np.arange(people) < patients).astype(int)
    has, scores = np.eye(2)[group] if patients else np.ones((people, 2)), np.zeros((2, candidates, people))
    for fold in subject_folds(people, 6, 0, group):
        for split, sides in enumerate([(fold.train, fold.validation), (fold.train + fold.validation, fold.test)]):
            known, new = map(list, sides)
            means = np.einsum("kpcd,pc->kcd", z[:, known].mean(3), has[known] / has[known].sum(0))
            centred = z[:, new] - means.mean(1)[:, None, None, None]
            said = np.einsum("kpctd,kd->kpct", centred, means[:, 1] - means[:, 0]) > 0
            scores[split][:, new] = ((said == [[0], [1]]).mean(3) * has[new]).sum(2) / has[new].sum(1)
    split, config, subject = np.indices(scores.shape).reshape(3, -1)
    weights = person_weights(group, np.arange(people))
    columns = {"config": config, "subject": subject, "split": np.array(["validation", "test"])[split]}
    columns |= {"margin": rule.ONE_LABEL_MARGIN} if patients else {}
    return pd.DataFrame(columns | {"balanced_accuracy": scores.ravel(), "weight": weights[subject]})


def claims(studies, **design):
    """The shares of studies that are above chance: by Student's interval of the plain mean, and by the estimate's."""
    rng, found = np.random.default_rng(0), []
    for _ in range(studies):
        scores = searched(rng, **design)
        own = rule.leave_out(scores)
        figure = describe(own, weights=rule.subject_weights(scores), cross_validated=True)
        figure["interval"][0] -= rule.resample(scores)[1] if design.get("candidates") else 0
        found.append([against_chance(each, 0.5) == ABOVE_CHANCE for each in (describe(own), figure)])
    return np.mean(found, axis=0)


@pytest.mark.parametrize("design", [{"people": 18}, {"people": 36, "patients": 7}])
def test_labels_that_mean_nothing_are_seldom_above_chance(design):
    plain, held = claims(200, **design)
    assert held <= 0.035 and plain >= 0.05


@pytest.mark.parametrize("design", [{"people": 18}, {"people": 24, "patients": 8}])
def test_nor_are_they_after_a_choice_among_many_candidates(design):
    plain, held = claims(80, candidates=12, **design)
    assert held <= 5 / 80 and plain >= 0.1


def test_a_real_effect_is_still_found():
    assert claims(40, people=18, effect=1.5)[1] >= 0.85


def test_always_answering_the_larger_group_is_at_chance():
    group = np.arange(36) < 7
    figure = describe(pd.Series(1.0 - group), weights=pd.Series(person_weights(group.astype(int), np.arange(36))))
    assert figure["mean"] == pytest.approx(0.5) and figure["q25"] == 0
    assert figure["weights"]["0"] == pytest.approx(29 / 7 * figure["weights"]["35"])
