"""What holds for every registered adapter, and the posterior against a Gaussian's conditioning."""

import copy
from pathlib import Path

import numpy as np
import pytest
import torch

from autotransfer import CensoredClassifier
from autotransfer.models.adapters.base import CALIBRATED, COMBINED, NO_LABEL, UNLABELLED, WAYS, adapters
from autotransfer.models.model import signal_of
from autotransfer.models.population import Prior
from autotransfer.models.statistics import Statistics, Training
from tests.models.conftest import EVERYONE

SERVED = [(name, way) for name in adapters if "classification" in adapters[name].tasks for way in adapters[name].ways]


@pytest.fixture(scope="module")
def committees(model):
    known = EVERYONE.take(EVERYONE.subject < "S11")
    networks = (CensoredClassifier(name, epochs=15, learning_rate=0.02).fit(known) for name in ("log_power", "eegnet"))
    measure = Statistics(torch.full((4,), 0.02 * known.X.std()), 1, 4)
    columns = (torch.from_numpy(np.unique(column, return_inverse=True)[1]) for column in (known.y, known.subject))
    training = Training(measure(model.committee.limited(signal_of(known))), *columns)
    studied = {name: adapters[name](model.committee).study(training) for name, _ in SERVED}
    studied["statistics"] = {"floor": measure.floor, "shape": torch.tensor([1, 4])}
    return [model.committee.equipped(studied), *(network.model_.committee for network in networks)]


def serving(name, committees):
    found = [adapter for committee in committees if (adapter := adapters[name](committee)).applies()]
    assert found
    return found


def lesson(adapter, person, way, count=None):
    """What the adapter is shown in this way of use, the labels that it gets, and all the person's trials."""
    trials = adapter.committee.read(signal_of(person))
    label = torch.from_numpy(np.unique(person.y, return_inverse=True)[1])
    given = label.where(torch.arange(len(label)) < {CALIBRATED: 60, COMBINED: 12}.get(way, 0), NO_LABEL)
    rows = slice(count or (24 if way == CALIBRATED else None))
    return trials.take(rows, signal=way == UNLABELLED), given[rows], trials, label


@pytest.mark.parametrize(("name", "way"), SERVED)
def test_it_is_repeatable_scores_each_trial_alone_and_changes_no_decoder(name, way, committees, new_people):
    for adapter in serving(name, committees):
        before = copy.deepcopy([decoder.state_dict() for decoder in adapter.committee.decoders])
        for count in (1, None):
            seen, given, trials, _ = lesson(adapter, new_people[0], way, count)
            state = adapter.learn(seen, given)
            torch.testing.assert_close(adapter.learn(seen, given), state, atol=0, rtol=0)
            logits = adapter.logits(state, trials)
            assert logits.shape == (60, 3) and logits.isfinite().all()
            alone = adapter.logits(state, trials.take(slice(7, 8), signal=True))
            torch.testing.assert_close(alone, logits[7:8], atol=2e-3, rtol=1e-3)
        torch.testing.assert_close([each.state_dict() for each in adapter.committee.decoders], before, atol=0, rtol=0)


@pytest.mark.parametrize(("name", "way"), SERVED)
def test_it_helps_people_who_differ_much_from_the_training_subjects(name, way, committees, new_people):
    adapter, gains = serving(name, committees)[0], []
    for person in new_people:
        seen, given, trials, label = lesson(adapter, person, way)
        after = adapter.logits(adapter.learn(seen, given), trials)
        right = [(logits.argmax(1) == label)[24:].float().mean() for logits in (trials.logits, after)]
        gains.append(right[1] - right[0])
    assert np.mean(gains) > 0.02


@pytest.mark.parametrize("name", list(adapters))
def test_it_names_known_ways_and_is_in_the_docs(name):
    assert set(adapters[name].ways) <= set(WAYS)
    assert f"`{name}`" in (Path(__file__).parents[2] / "docs/adaptation.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("label", [[0, 0, 1, 2, 2, 2], [1, 1]])
def test_the_posterior_is_that_of_the_joint_gaussian(label):
    rng, label = np.random.default_rng(0), np.array(label)
    mu, b, d, z = rng.normal(size=(3, 2)), np.array([2.0, 0.3]), np.array([0.5, 1.5]), rng.normal(size=(len(label), 2))
    chosen, prior = np.eye(3)[label], Prior(*map(torch.tensor, (mu, b, d, np.ones(2))))
    means, variance, _ = prior.posterior(torch.tensor(chosen.sum(0)), torch.tensor(chosen.T @ z))
    for axis in range(2):
        between = b[axis] + d[axis] * np.eye(3)
        gain = between @ chosen.T @ np.linalg.inv(chosen @ between @ chosen.T + np.eye(len(label)))
        np.testing.assert_allclose(means[:, axis], mu[:, axis] + gain @ (z[:, axis] - mu[label, axis]))
        assert variance[axis] == pytest.approx(1 + np.diag(between - gain @ chosen @ between).mean())
